// Without `validatorUrl: null`, Swagger UI may send the document's address to its makers' validator.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger-ui", deepLinking: true, validatorUrl: null });

// The API key: asked for when the server wants one, and kept for this tab only.

const ITEM = "diakopt-key";
const dialog = document.querySelector("#key-dialog");
const forget = document.querySelector("#forget-key");
let asking;

forget.hidden = !currentKey();
forget.addEventListener("click", () => {
  sessionStorage.removeItem(ITEM);
  location.reload();
});

export function currentKey() {
  return sessionStorage.getItem(ITEM);
}

/** A header holds bytes, and the server compares them with the secret in UTF-8. */
export function authorization(key) {
  return key ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}` } : {};
}

/** Ends once there is another key to try than `refused`. Requests that wait together share one dialog. */
export async function replaceKey(refused) {
  if (refused === currentKey()) await (asking ??= ask(refused).finally(() => (asking = null)));
}

async function ask(refused) {
  const input = dialog.querySelector("input");
  dialog.querySelector("[role=alert]").hidden = !refused;
  dialog.returnValue = input.value = "";
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  if (!dialog.returnValue) throw new Error("This server needs an API key. Reload the page to enter one.");
  sessionStorage.setItem(ITEM, input.value.trim());
  input.value = "";
  forget.hidden = false;
}

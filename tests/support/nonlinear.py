"""Seeded convex problems in formulas, and their optima by Ipopt on the whole problem without the project's parser."""

import re
from functools import reduce

import casadi
import numpy as np

FEATURES = ("plain", "free", "equality", "ball", "aggregate", "maximised", "coupled", "weighted", "tight")


def flat_problem(variables, objective, *constraints, **fields):
    """`variables` gives each name's (lower, upper, integer), or the start of that."""
    return {
        "kind": "algebraic",
        "variables": {name: dict(zip(("lower", "upper", "integer"), v, strict=False)) for name, v in variables.items()},
        "objective": objective,
        "constraints": {f"c{k}": text for k, text in enumerate(constraints)},
        **fields,
    }


def linked_problem(seed, feature="plain", blocks=3, linking=2, *, mixed=True):
    """The origin is strictly feasible. Without `mixed`, each constraint stays within one part."""
    random, names = np.random.default_rng(seed), [f"v{k}" for k in range(linking)]

    def number(low, high):
        return f"({random.uniform(low, high):.4f})"

    def blend():
        return "(" + " + ".join(f"{number(-1, 1)}*{name}" for name in names) + ")"

    def block():
        pull = 8 if feature == "tight" else 2
        objective = f"{number(0.5, 2)}*(x - {blend()} - {number(-pull, pull)})^2 + exp({number(0.2, 1)}*y)"
        objective += f" - {number(1, 3)}*y + 0.2*y^2 - {number(0.1, 1)}*log(z) + z"
        moved = blend() if mixed else "0"
        constraints = {"disc": f"x^2 + y^2 <= {number(1, 3)} + {moved}", "budget": f"x + y + z <= {number(1, 2)}"}
        if feature == "coupled":
            constraints["balance"] = f"x - y == {moved}"
        return {
            "variables": {"x": {}, "y": {"lower": -2, "upper": 2}, "z": {"lower": 0, "upper": 5}},
            "objective": f"-({objective})" if feature == "maximised" else objective,
            "constraints": constraints,
            "weight": float(random.choice([0, 1e-3, 1, 20])) if feature == "weighted" else 1,
        }

    far = 10 if feature == "tight" else 2
    objective = " + ".join(f"{number(0.2, 1)}*({name} - {number(-far, far)})^2" for name in names)
    problem = {
        "kind": "algebraic",
        "sense": "max" if feature == "maximised" else "min",
        "variables": {name: {} if feature == "free" else {"lower": -4, "upper": 6} for name in names},
        "objective": f"-({objective})" if feature == "maximised" else objective,
        "constraints": {},
        "blocks": {f"b{j}": block() for j in range(blocks)},
    }
    if feature == "equality":
        problem["constraints"]["plane"] = f"{blend()} == 0"
    if feature == "ball":
        problem["constraints"]["ball"] = " + ".join(f"{name}^2" for name in names) + " <= 0.25"
    if feature == "aggregate":
        problem["aggregate"] = "3*log(" + " + ".join(f"exp({name}/3)" for name in problem["blocks"]) + ") + master"
    return problem


def ipopt_optimum(problem):
    """For smooth problems whose constraints have two sides and do not reach into other blocks."""
    functions = {name: getattr(casadi, name) for name in ("exp", "log", "sqrt")}
    variables, rows, values = [], [], {}

    def evaluate(text, scope):
        return eval(text.replace("^", "**"), dict(functions), scope)

    def declare(part, outer):
        scope = dict(outer)
        for name, bounds in part["variables"].items():
            scope[name] = casadi.SX.sym(name)
            variables.append((scope[name], bounds.get("lower", -np.inf), bounds.get("upper", np.inf)))
        for text in part.get("constraints", {}).values():
            left, relation, right = re.split("(<=|>=|==)", text)
            sides = -np.inf if relation == "<=" else 0, np.inf if relation == ">=" else 0
            rows.append((evaluate(f"{left} - ({right})", scope), *sides))
        return scope, part.get("weight", 1) * evaluate(part.get("objective", "0"), scope)

    top, values["master"] = declare(problem, {})
    values |= {name: declare(block, top)[1] for name, block in problem.get("blocks", {}).items()}
    total = evaluate(problem["aggregate"], values) if "aggregate" in problem else reduce(casadi.plus, values.values())
    sign = -1 if problem.get("sense") == "max" else 1
    (x, lower, upper), (g, low, high) = zip(*variables, strict=True), zip(*rows, strict=True) if rows else [()] * 3
    settings = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "mumps_pivot_order": 0}}
    solver = casadi.nlpsol("whole", "ipopt", {"x": casadi.vcat(x), "f": sign * total, "g": casadi.vcat(g)}, settings)
    answer = solver(x0=0.1, lbx=list(lower), ubx=list(upper), lbg=list(low), ubg=list(high))
    assert solver.stats()["success"]
    return sign * float(answer["f"])


def one_block(linking, top_objective, variables, objective, *constraints):
    rows = {f"c{k}": text for k, text in enumerate(constraints)}
    block = {"variables": variables, "objective": objective, "constraints": rows}
    return {"kind": "algebraic", "variables": linking, "objective": top_objective, "blocks": {"a": block}}

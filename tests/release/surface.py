"""The public surface as named entries of facts, and the rules for how each fact may change."""

import dataclasses
import inspect
import json
from collections import defaultdict

import httpx
import pydantic
import typer

import volkern
import volkern_client
import volkern_schema
from volkern_service.cli import app

_PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__", "_repr_html_", "_repr_pretty_")
_UNDOCUMENTED_ROUTES = ("/", "/docs", "/openapi.json")
_FLOORS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")


def _no_tighter(released, today):
    """Whether each released shape still takes every value that it took."""

    def allows(name, then, now):
        if name == "multipleOf":
            return then % now == 0
        return now <= then if name in _FLOORS else now >= then

    return all(
        name in limits and allows(name, limits[name], limit)
        for shape, limits in released.items()
        for name, limit in today.get(shape, {}).items()
    )


# Given the released value and today's, whether a fact still holds. Any other must stay equal.
_RULES = {
    "has": lambda released, today: set(released) <= set(today),
    "needs": lambda released, today: set(released) >= set(today),
    "positional": lambda released, today: released == today[: len(released)],
    "defaults": lambda released, today: released.items() <= today.items(),
    "takes": lambda released, today: set(released) <= set(today) and _no_tighter(released, today),
    "at_least": lambda released, today: released <= today,
}


def breaks(released, today):
    """A line for each released entry that is gone, and each fact that no longer holds."""
    lines = []
    for name, facts in released.items():
        if name not in today:
            lines.append(f"{name} is gone")
            continue
        for fact, then in facts.items():
            now = today[name].get(fact, "gone")
            holds = _RULES.get(fact, lambda released, today: released == today)
            if fact not in today[name] or not holds(then, now):
                lines.append(f"{name}: {fact} was {then}, and is {now}")
    return lines


def signature(function):
    """The facts that a caller relies on. Annotations are not among them."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    named = [p for p in parameters if p.kind not in stars]
    return {
        "kind": "coroutine" if inspect.iscoroutinefunction(function) else "function",
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "has": [stars.get(p.kind, p.name) for p in parameters if p.kind != p.POSITIONAL_ONLY],
        "needs": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: repr(p.default) for p in named if p.default is not p.empty},
    }


def _class_entries(name, cls, exported):
    if issubclass(cls, pydantic.BaseModel):
        fields, inherited = list(cls.model_fields), dir(pydantic.BaseModel)
    else:
        fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
        inherited = dir(Exception)
        if inspect.isfunction(cls.__init__):
            yield f"{name}()", signature(cls.__init__)
    bases = [
        base for base in cls.__mro__[1:-1] if base in exported or base.__module__ == "builtins"
    ]
    yield name, {"kind": "class", "has": [*fields, *(f"base {base.__name__}" for base in bases)]}
    for member in sorted(set(dir(cls)) - {*inherited, *fields}):
        if not member.startswith("_") or member in _PROTOCOLS:
            value = getattr(cls, member)
            facts = signature(value) if inspect.isroutine(value) else {"kind": "attribute"}
            yield f"{name}.{member}", facts


def python():
    """What the three packages export, with each class's public members."""
    exports = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (volkern_schema, volkern, volkern_client)
        for name in package.__all__
    }
    entries = {}
    for name, value in exports.items():
        if inspect.isclass(value):
            entries.update(_class_entries(name, value, list(exports.values())))
        else:
            entries[name] = signature(value) if callable(value) else {"kind": "value"}
    return entries


def commands():
    """Each command with its arguments, and each spelling of each flag."""
    root, entries = typer.main.get_command(app), {}
    for name, command in [("", root), *root.commands.items()]:
        line = f"volkern {name}".strip()
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        spelled = {p: p.metavar or p.name if p in arguments else p.opts[0] for p in command.params}
        entries[line] = {
            "positional": [spelled[p] for p in arguments],
            "needs": [spelled[p] for p in command.params if p.required],
        }
        for p in command.params:
            for flag in [spelled[p]] if p in arguments else [*p.opts, *p.secondary_opts]:
                values = 0 if getattr(p, "is_flag", False) else p.nargs
                facts = {"values": values} | ({} if p.required else {"default": p.default})
                facts |= {"repeats": True} if p.multiple else {}
                facts |= {"variable": p.envvar} if p.envvar else {}
                entries[f"{line} {flag}"] = facts
    return entries


class _Wire:
    """Reads entries out of an OpenAPI document.

    A class in `roots` goes by its name. Any other may be renamed, so it goes by the field that
    holds it and by its `type`, as in MonteCarlo.scheme(euler).fix.
    """

    def __init__(self, document, roots):
        self.entries, self._schemas, self._roots = {}, document["components"]["schemas"], roots

    def add_class(self, path, schema):
        is_request = schema.get("additionalProperties") is False
        self.entries[path] = {"needs" if is_request else "has": schema.get("required", [])}
        for name, field in schema["properties"].items():
            self.add_field(f"{path}.{name}", field, is_request)

    def add_field(self, path, schema, is_request):
        """A request's field may come to take more. A response's must give just what it gave."""
        shapes = dict(self._shapes(path, schema))
        self.entries[path] = {"takes": shapes} if is_request else {"gives": sorted(shapes)}
        if "default" in schema:
            self.entries[path]["default"] = schema["default"]

    def _shapes(self, path, schema):
        """Each JSON shape that a schema allows, with its limits. `[number]` is a list's item."""
        if members := schema.get("anyOf") or schema.get("oneOf"):
            for member in members:
                yield from self._shapes(path, member)
        elif "$ref" in schema:
            name = schema["$ref"].rpartition("/")[2]
            if name in self._roots:
                yield name, {}
                return
            tag = self._schemas[name]["properties"].get("type", {})
            for suffix in [f"({value})" for value in _constants(tag)] or [""]:
                self.add_class(path + suffix, self._schemas[name])
                if suffix:  # the path says it
                    del self.entries[f"{path}{suffix}.type"]
                yield f"object{suffix}", {}
        elif constants := _constants(schema):
            yield from ((f"={value}", {}) for value in constants)
        else:
            limits = {k: v for k, v in schema.items() if k in (*_FLOORS, *_CEILINGS, "multipleOf")}
            yield schema.get("type", "any"), limits
            inner = [
                ("[%s]", item) for item in (schema.get("items"), *schema.get("prefixItems", ()))
            ]
            inner += [("{%s:}", schema.get("propertyNames"))]
            inner += [("{:%s}", schema.get("additionalProperties"))]
            for form, part in inner:
                if isinstance(part, dict):
                    yield from ((form % shape, own) for shape, own in self._shapes(path, part))


def _constants(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def fields(document, roots):
    """Every field of the requests and responses that are named in `roots`."""
    wire = _Wire(document, roots)
    for name, schema in document["components"]["schemas"].items():
        if name in roots:
            wire.add_class(name, schema)
    return wire.entries


def routes(document, roots):
    """Each verb of each route, with its parameters, its body and its responses."""
    wire = _Wire(document, roots)
    for path, verbs in document["paths"].items():
        for verb, operation in verbs.items():
            route, parameters = f"{verb.upper()} {path}", operation.get("parameters", [])
            responses = [
                (status, media, content)
                for status, response in operation["responses"].items()
                for media, content in response.get("content", {}).items()
            ]
            wire.entries[route] = {
                "has": [f"{status} {media}" for status, media, _ in responses],
                "needs": [p["name"] for p in parameters if p.get("required")],
            }
            for p in parameters:
                wire.add_field(f"{route} {p['in']} {p['name']}", p["schema"], is_request=True)
            for media, content in operation.get("requestBody", {}).get("content", {}).items():
                wire.add_field(f"{route} {media}", content["schema"], is_request=True)
            for status, media, content in responses:
                if status < "300" and content.get("schema"):
                    wire.add_field(f"{route} {status} {media}", content["schema"], is_request=False)
    return wire.entries


def capabilities(served):
    """The support table, Greeks, schemes and limits. Of a limit on work, or one that is a
    server's setting, only the name is a fact."""
    offered = volkern.Engine("cpu", threads=1).capabilities()
    entries = defaultdict(dict, schemes={"has": offered.schemes})
    entries["limits"] = {"has": list(served["limits"])}
    for name, limit in offered.limits.items():
        if "work" not in name and "steps" not in name:
            entries[f"limit {name}"] = {"at_least": limit}
    for model, greeks in offered.greeks.items():
        entries[f"greeks {model}"] = {"has": greeks}
    for row in offered.support:
        for model in row.models:
            facts = entries[f"support {model}, {row.contract}, {row.case}"]
            with_cash = row.methods_with_cash_dividends
            facts["has"] = [*row.methods, *(f"{method} with cash" for method in with_cash)]
            facts["auto"] = row.methods[0]
            if with_cash:
                facts["auto_with_cash"] = with_cash[0]
    return entries


def describe(url, roots):
    """Every part of the surface, of the installed packages and of their server at `url`."""
    with httpx.Client(base_url=url, trust_env=False) as http:
        document, served = (http.get(path).json() for path in ("/openapi.json", "/v1/capabilities"))
        pages = {
            f"GET {path}": {"status": http.get(path).status_code} for path in _UNDOCUMENTED_ROUTES
        }
    parts = {
        "python": python(),
        "commands": commands(),
        "routes": routes(document, roots) | pages,
        "fields": fields(document, roots),
        "capabilities": capabilities(served),
    }
    return json.loads(json.dumps(parts))

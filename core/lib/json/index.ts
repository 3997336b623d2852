// The one way to read JSON that someone else wrote: within limits, in steps, and no further than the first error.

export { type Adapter, checkValue, definitionOf, isObject, SchemaError } from "./check.ts";
export { keysOf, rememberKeys, setOwn } from "./objects.ts";
export { MAX_JSON_VALUES, parseJson, parseShortJson } from "./parse.ts";
export { readJson } from "./read.ts";

export type Value = string | number | readonly string[] | Readonly<Record<string, string>>;

export function show(value: Value = ""): string {
  if (typeof value !== "object") return `${value}`;
  if (Array.isArray(value)) return `[${value.join(" ")}]`;
  const pairs = Object.entries(value).map(([key, item]) => `${key}:${item}`);
  return `map[${pairs.sort().join(" ")}]`;
}

export function lookUp(collection: Value = "", key?: Value): string {
  return typeof collection === "object" && Object.hasOwn(collection, show(key))
    ? Reflect.get(collection, show(key))
    : "";
}

export const VERB = /%(?:\.(\d+))?([svd%])/g;

function printf(format?: Value, ...values: Value[]): string {
  return show(format).replace(VERB, (_, most: string | undefined, verb: string) =>
    verb === "%" ? "%" : show(values.shift()).slice(0, most && verb !== "d" ? Number(most) : undefined),
  );
}

export const FUNCTIONS = new Map<string, (...values: Value[]) => Value>(
  Object.entries({
    index: lookUp,
    printf,
    json: (value = "") => JSON.stringify(value),
    lower: (text) => show(text).toLowerCase(),
    upper: (text) => show(text).toUpperCase(),
    title: (text) => show(text).replace(/\b[a-z]/g, (letter) => letter.toUpperCase()),
    split: (text, separator) => show(text).split(show(separator)),
    join: (list, separator) => (Array.isArray(list) ? list.join(show(separator).slice(0, 64)) : show(list)),
    truncate: (text, length) => show(text).slice(0, Number(length)),
    or: (...values) => values.find(Boolean) ?? "",
  } satisfies Record<string, (...values: Value[]) => Value>),
);

const MANY_KEYS = 1000;
const HIGHEST_INDEX = 2 ** 32 - 2;

const knownKeys = new WeakMap<object, string[]>();

/** `Object.keys` sorts, which for a large object takes longer than a turn of the event loop should. */
export const keysOf = (object: object): readonly string[] => knownKeys.get(object) ?? Object.keys(object);

/** The object must not gain or lose a key afterwards. */
export function rememberKeys(object: object, keys: string[]): void {
  if (keys.length > MANY_KEYS) knownKeys.set(object, keys);
}

/** Sets a key that the sender chose. */
export function setOwn(object: Record<string, unknown>, key: string, value: unknown): void {
  if (/^\d{1,9}$/.test(key) && !Object.hasOwn(object, HIGHEST_INDEX)) {
    // For the key "1000" V8 would make room for all lower numbers, unless the object has had a far higher one.
    object[HIGHEST_INDEX] = null;
    delete object[HIGHEST_INDEX];
  }
  if (key !== "__proto__") object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** What makes JSON costly when it is repeated. */
export const JSON_TOKENS = ["[", '{"a":', "{},", "1,", '"a":1,', '\\"', '{"1000":0},'];

/** A map of `count` different keys, as text. */
export const jsonMap = (count, value, keyOf = (index) => `k${index}`) =>
  `{${Array.from({ length: count }, (_, index) => `"${keyOf(index)}":${value}`).join()}}`;

export const jsonList = (count, item) => `[${new Array(count).fill(item).join()}]`;

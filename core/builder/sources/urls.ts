export const isHttpUrl = (text: string): boolean => /^https?:\/\//.test(text);

/** For messages, the history and the display. A password may hold an `@` itself. */
export const withoutCredentials = (text: string): string => text.replace(/(\w:\/\/)[^/\s]*@/g, "$1xxxxx@");

const SECRET_NAME = /(^|_)(apikey|auth|credentials?|key|passw(or)?d|pword|secret|token)(_|$)/i;
const HARMLESS_NAME = /(^|_)(public|file|version)(_|$)/i;

/** Whether a variable's name suggests that its value is a secret. */
export const looksSecret = (name: string): boolean => SECRET_NAME.test(name) && !HARMLESS_NAME.test(name);

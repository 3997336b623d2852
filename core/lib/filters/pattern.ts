import { type Context, createContext, Script } from "node:vm";
import { invalid } from "#core/lib/errors";

const MATCH_DEADLINE_MS = 1000;

/**
 * Go's expressions run in linear time. Boot makes V8 switch to its linear engine when one backtracks too much. That
 * engine lacks back-references and look-around, as Go does, so those forms do not compile. It also cannot ignore case
 * or count far, which Go can, so those get a deadline instead.
 */
export function compilePattern(source: string): RegExp | undefined {
  if (/\\[1-9k]|\(\?<?[=!]/.test(source)) return undefined;
  try {
    if (source.startsWith("(?i)")) return new TimedPattern(source.slice(4), "i");
    return /\{\d|\(\?[ims-]/.test(source) ? new TimedPattern(source) : new RegExp(source);
  } catch {
    return undefined;
  }
}

const CALL = new Script("match()");
let context: Context | undefined;

class TimedPattern extends RegExp {
  override test(text: string): boolean {
    context ??= createContext();
    context.match = () => super.test(text);
    try {
      return CALL.runInContext(context, { timeout: MATCH_DEADLINE_MS });
    } catch (error) {
      // The timeout's error belongs to the other context, so `instanceof` does not know it.
      if (Object(error).code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
      throw invalid(`the regular expression ${this.source} takes more than ${MATCH_DEADLINE_MS} ms to match`);
    }
  }
}

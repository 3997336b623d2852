import { invalid } from "#core/lib/errors";
import { canonicalAddress } from "#core/linux/ip-address";
import { isInterfaceName } from "#core/linux/links";
import type { Options } from "../network.ts";

export const MTU_OPTION = "com.docker.network.driver.mtu";
const PREFIX_OPTION = "com.docker.network.container_iface_prefix";

/** Reads driver options by type. Each method gives nothing for an option that is not set. */
export class OptionReader {
  readonly #options: Options;

  constructor(options: Options) {
    this.#options = options;
  }

  read<Value>(key: string, expected: string, parse: (text: string) => Value | undefined): Value | undefined {
    const text = this.#options[key];
    if (!text) return undefined;
    const value = parse(text);
    if (value === undefined) throw invalid(`invalid value ${JSON.stringify(text)} for ${key}: expected ${expected}`);
    return value;
  }

  boolean(key: string): boolean | undefined {
    return this.read(key, "true or false", (text) =>
      /^(1|t|true)$/i.test(text) ? true : /^(0|f|false)$/i.test(text) ? false : undefined,
    );
  }

  choice<const Choice extends string>(key: string, choices: readonly Choice[]): Choice | undefined {
    return this.read(key, `one of ${choices.join(", ")}`, (text) => choices.find((choice) => choice === text));
  }

  address(key: string): string | undefined {
    return this.read(key, "an IP address", canonicalAddress);
  }

  interfaceName(key: string): string | undefined {
    return this.read(key, "an interface name of at most 15 characters", (text) =>
      isInterfaceName(text) ? text : undefined,
    );
  }

  mtu(): number | undefined {
    const isValid = (text: string) => /^\d+$/.test(text) && (+text === 0 || (+text >= 68 && +text <= 65535));
    return (
      this.read(MTU_OPTION, "a number from 68 to 65535", (text) => (isValid(text) ? +text : undefined)) || undefined
    );
  }

  /** What the names of containers' interfaces begin with. */
  interfacePrefix(): string {
    const parse = (text: string) => (isInterfaceName(`${text}99`) ? text : undefined);
    return this.read(PREFIX_OPTION, "the start of an interface name", parse) ?? "eth";
  }
}

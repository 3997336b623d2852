import { isKind, messageOf, notFound, withContext } from "#core/lib/errors";
import type { ExternalVolume, ExternalVolumeDriver, VolumeDriver, VolumeDriverSource } from "./contract.ts";
import { LOCAL } from "./local-driver.ts";

/** Questions that go to every driver wait only this long, so that one which hangs holds up little that is not its own. */
const LIST_TIMEOUT_MS = 5000;
const PROBE_TIMEOUT_MS = 2000;

interface Answers<Answer> {
  answers: { driver: ExternalVolumeDriver; answer: Answer }[];
  /** About drivers that did not answer. */
  warnings: string[];
}

/** The volume drivers by name: `local`, and those of a source such as the plugins. */
export class VolumeDriverRegistry {
  readonly #local: VolumeDriver;
  #source: VolumeDriverSource | undefined;

  constructor(local: VolumeDriver) {
    this.#local = local;
  }

  setSource(source: VolumeDriverSource): void {
    this.#source = source;
  }

  names(): string[] {
    return [LOCAL, ...(this.#source?.names() ?? [])];
  }

  /** Reads memory, and so knows only the drivers that have been used. */
  find(name: string): VolumeDriver | undefined {
    return name === LOCAL ? this.#local : this.#source?.find(name);
  }

  /** With `expected`, it waits a while for a driver that is missing. */
  async get(name: string, { expected = true } = {}): Promise<VolumeDriver> {
    return name === LOCAL ? this.#local : this.getExternal(name, { expected });
  }

  async getExternal(name: string, options: Parameters<VolumeDriverSource["get"]>[1]): Promise<ExternalVolumeDriver> {
    try {
      if (!this.#source) throw notFound(`plugin "${name}" not found`);
      return await this.#source.get(name, options);
    } catch (error) {
      throw withContext(`error looking up volume plugin ${name}`, error);
    }
  }

  /** What the `wanted` external drivers have. */
  listAll(wanted: (driver: string) => boolean): Promise<Answers<ExternalVolume[]>> {
    return this.#askAll(wanted, LIST_TIMEOUT_MS, (driver, signal) => driver.list(signal));
  }

  /** Finds a volume that an external driver has, though it was not made through this daemon. */
  async probe(name: string): Promise<{ driver: ExternalVolumeDriver; volume: ExternalVolume } | undefined> {
    const ask = (driver: ExternalVolumeDriver, signal: AbortSignal) => driver.describe(name, signal);
    const { answers } = await this.#askAll(() => true, PROBE_TIMEOUT_MS, ask);
    return answers.flatMap(({ driver, answer }) => (answer ? { driver, volume: answer } : []))[0];
  }

  async #askAll<Answer>(
    wanted: (driver: string) => boolean,
    timeoutMs: number,
    ask: (driver: ExternalVolumeDriver, signal: AbortSignal) => Promise<Answer>,
  ): Promise<Answers<Answer>> {
    const warnings: string[] = [];
    const askOne = async (name: string) => {
      const signal = AbortSignal.timeout(timeoutMs);
      try {
        const driver = await this.getExternal(name, { failFast: true, signal });
        return [{ driver, answer: await ask(driver, signal) }];
      } catch (error) {
        if (signal.aborted) warnings.push(`volume driver ${name} did not answer in ${timeoutMs / 1000} s`);
        else if (!isKind(error, "notFound")) warnings.push(messageOf(error));
        return [];
      }
    };
    const answers = await Promise.all((this.#source?.candidates() ?? []).filter(wanted).map(askOne));
    return { answers: answers.flat(), warnings };
  }
}

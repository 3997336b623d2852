import { notFound } from "#core/lib/errors";

/** Drivers of one kind by name: the built-in ones, and any that a source such as the plugins can find. */
export class DriverRegistry<Driver> {
  readonly #drivers = new Map<string, Driver>();
  readonly #sources: ((name: string) => Promise<Driver | undefined>)[] = [];

  register(name: string, driver: Driver): void {
    this.#drivers.set(name, driver);
  }

  /** `source` is asked each time that a name is not registered. */
  addSource(source: (name: string) => Promise<Driver | undefined>): void {
    this.#sources.push(source);
  }

  names(): string[] {
    return [...this.#drivers.keys()].sort();
  }

  async get(name: string): Promise<Driver> {
    let driver = this.#drivers.get(name);
    for (const source of this.#sources) driver ??= await source(name);
    if (!driver) throw notFound(`plugin ${JSON.stringify(name)} not found`);
    return driver;
  }
}

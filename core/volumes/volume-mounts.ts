import type { Logger } from "pino";
import type { KeyedMutex } from "#core/lib/concurrency";
import type { MountedVolume, VolumeRecord } from "./contract.ts";
import type { VolumeDriverRegistry } from "./driver-registry.ts";
import { LOCAL } from "./local-driver.ts";
import type { VolumeEntry, VolumeStore } from "./volume-store.ts";

/** Counts each user's mounts of a volume, so that its driver hears only of the first and the last. */
export class VolumeMounts {
  readonly #store: VolumeStore;
  readonly #drivers: VolumeDriverRegistry;
  readonly #locks: KeyedMutex;
  readonly #log: Logger;

  /** `locks` are those that every change to a volume takes, by its name. */
  constructor(store: VolumeStore, drivers: VolumeDriverRegistry, locks: KeyedMutex, log: Logger) {
    this.#store = store;
    this.#drivers = drivers;
    this.#locks = locks;
    this.#log = log;
  }

  mount(name: string, user: string): Promise<MountedVolume> {
    return this.#locks.run(name, async () => {
      const entry = this.#store.get(name);
      const { record } = entry;
      const known = entry.mounts.get(user)?.path;
      // An external driver has yet to say where it put what an earlier daemon mounted.
      const path = known === "" ? await this.#locate(record) : known;
      return this.#countMount(
        entry,
        user,
        path ?? (await (await this.#drivers.get(record.driver)).mount(record, user)),
      );
    });
  }

  /** Takes over a mount that an earlier daemon made. */
  adopt(entry: VolumeEntry, user: string): MountedVolume {
    const { record } = entry;
    const driver = this.#drivers.find(record.driver);
    driver?.adopt?.(record, user);
    if (record.driver !== LOCAL) {
      // So that inspect can show the path. A mount asks again.
      this.#locate(record).catch((error: unknown) =>
        this.#log.debug({ name: record.name, err: error }, "cannot locate a volume"),
      );
    }
    return this.#countMount(entry, user, driver?.pathOf(record) ?? "");
  }

  async #locate(record: VolumeRecord): Promise<string> {
    return (await this.#drivers.getExternal(record.driver, { expected: true })).locate(record);
  }

  #countMount(entry: VolumeEntry, user: string, path: string): MountedVolume {
    const { record, mounts } = entry;
    const use = mounts.get(user) ?? { count: 0, path };
    mounts.set(user, use);
    use.count++;
    const release = async () => {
      // A copy can outlast its container, and then the volume too.
      if (--use.count > 0 || this.#store.find(record.name) !== entry) return;
      mounts.delete(user);
      await (await this.#drivers.get(record.driver)).unmount(record, user);
    };
    let released: Promise<void> | undefined;
    return { path, [Symbol.asyncDispose]: () => (released ??= this.#locks.run(record.name, release)) };
  }
}

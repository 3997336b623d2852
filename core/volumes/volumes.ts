import type { Logger } from "pino";
import type { Volume } from "#core/api/volumes";
import type { EventPublisher } from "#core/events";
import { KeyedMutex, mapLimited, retryInBackground, settlesWithin } from "#core/lib/concurrency";
import { conflict, isKind, isStorageFailure, messageOf, withContext } from "#core/lib/errors";
import type { Filters } from "#core/lib/filters";
import { randomId } from "#core/lib/ids";
import { stopwatch } from "#core/lib/timing";
import type { Store } from "#core/store";
import type {
  ExternalVolume,
  ExternalVolumeDriver,
  MountedVolume,
  VolumeDriver,
  VolumeDriverSource,
  VolumeRecord,
  VolumeRequest,
} from "./contract.ts";
import { VolumeDiskUsage } from "./disk-usage.ts";
import { VolumeDriverRegistry } from "./driver-registry.ts";
import { isPlain, LOCAL, LocalDriver } from "./local-driver.ts";
import { recordOf, selectorOf, type VolumeFilters, viewOf } from "./views.ts";
import { VolumeMounts } from "./volume-mounts.ts";
import { type VolumeEntry, VolumeStore } from "./volume-store.ts";

const ANONYMOUS_LABEL = "com.docker.volume.anonymous";
/** How many volumes a driver is asked about at once. */
const CONCURRENCY = 8;
const FORGET_TIMEOUT_MS = 1000;

interface VolumesDeps {
  folder: string;
  store: Store;
  events: EventPublisher;
  log: Logger;
}

/** Creates, lists and removes volumes. Changes to one volume take turns. */
export class Volumes {
  readonly #deps: VolumesDeps;
  readonly #local: LocalDriver;
  readonly #drivers: VolumeDriverRegistry;
  readonly #store: VolumeStore;
  readonly #mounts: VolumeMounts;
  readonly #locks = new KeyedMutex();
  readonly #diskUsage: VolumeDiskUsage;

  private constructor(deps: VolumesDeps) {
    this.#deps = deps;
    this.#local = new LocalDriver(deps.folder);
    this.#drivers = new VolumeDriverRegistry(this.#local);
    this.#store = new VolumeStore(deps.store);
    this.#mounts = new VolumeMounts(this.#store, this.#drivers, this.#locks, deps.log);
    this.#diskUsage = new VolumeDiskUsage(this.#local, deps.log);
  }

  static async open(deps: VolumesDeps): Promise<Volumes> {
    const volumes = new Volumes(deps);
    const found = await volumes.#local.discover((name) => volumes.#store.hasRecord(name));
    await Promise.all(found.map((record) => volumes.#store.add(record)));
    return volumes;
  }

  /** Makes more drivers available. This must come before containers are recovered. */
  addDrivers(source: VolumeDriverSource): void {
    this.#drivers.setSource(source);
  }

  driverNames(): string[] {
    return this.#drivers.names();
  }

  driversInUse(): Set<string> {
    return new Set(this.#store.all().map(({ record }) => record.driver));
  }

  /** The stored volumes, and those that external drivers have besides. `warnings` name the drivers that did not say. */
  async list(filters: VolumeFilters): Promise<{ volumes: Volume[]; warnings: string[] }> {
    const passes = selectorOf(await filters.compile("name"));
    const { answers, warnings } = await this.#drivers.listAll((driver) => filters.equals("driver", driver));
    await Promise.all(answers.map(({ driver, answer }) => this.#forgetVanished(driver, answer)));
    const stored = await filters.select(this.#store.all(), ({ record, holders }) => passes(record, holders.size > 0));
    const others = answers
      .flatMap(({ driver, answer }) => answer.map((volume) => recordOf(driver, volume)))
      .filter((record) => !this.#store.find(record.name) && passes(record, false));
    const records = [...stored.map(({ record }) => record), ...others];
    return { volumes: records.map((record) => this.#describe(record)), warnings };
  }

  async inspect(name: string): Promise<Volume> {
    const found = this.#store.find(name) ? undefined : await this.#drivers.probe(name);
    if (found) return { ...this.#describe(recordOf(found.driver, found.volume)), Status: found.volume.status };
    const { record } = this.#store.get(name);
    if (record.driver === LOCAL) return this.#describe(record);
    // What is stored is still worth showing while the driver is down.
    const reported = await this.#drivers
      .getExternal(record.driver, { failFast: true })
      .then((driver) => driver.describe(name))
      .catch((error: unknown) => void this.#deps.log.warn(`cannot ask for volume ${name}: ${messageOf(error)}`));
    return { ...this.#describe(record), Status: reported?.status };
  }

  /** Where a volume's data is on the host; empty if that is not known. */
  pathOf(name: string): string {
    const record = this.#store.find(name)?.record;
    return (record && this.#drivers.find(record.driver)?.pathOf(record)) ?? "";
  }

  /** For a volume that is a plain folder: the folder that holds its data, and goes with it. */
  folderOf(name: string): string | undefined {
    const record = this.#store.find(name)?.record;
    return record && isPlain(record) ? this.#local.folderOf(record) : undefined;
  }

  /** The volumes that take space in the data root, with their sizes. */
  usage(): Promise<Volume[]> {
    return this.#diskUsage.usage(this.#store.all());
  }

  /** Removes the unused volumes that are plain folders: the anonymous ones, or `all`. */
  async prune(filters: Filters<"label" | "label!">, all: boolean): Promise<{ names: string[]; bytes: number }> {
    const isWanted = ({ labels }: VolumeRecord) =>
      (all || ANONYMOUS_LABEL in (labels ?? {})) && filters.matchesLabels(labels);
    const wanted = this.#store.all().filter(({ record }) => isWanted(record));
    const pruned = await this.#diskUsage.prune(wanted, (entry) => this.#deleteIfUnused(entry, this.#local));
    this.emit("", "prune", { reclaimed: `${pruned.bytes}` });
    return pruned;
  }

  /** Makes a volume, or finds the one of that name. `holder` has it in use before anyone can remove it. */
  create(request: VolumeRequest, holder?: string): Promise<{ volume: Volume; created: boolean }> {
    const name = request.name || randomId();
    return this.#locks
      .run(name, async () => {
        // A container would get the default driver and no options, and a failed create would then delete the data.
        if (holder) this.#store.assertNotDamaged(name);
        const existing = request.name && !request.driver ? await this.#findOrImport(name) : this.#store.find(name);
        const driver = async () => this.#drivers.get(request.driver || LOCAL, { expected: false });
        const namesAnother = existing && request.driver && request.driver !== existing.record.driver;
        if (namesAnother && (await driver()).name !== existing.record.driver) {
          throw conflict(`driver '${existing.record.driver}' already has volume '${name}': volume name must be unique`);
        }
        const { record, holders } = existing ?? (await this.#make(name, request, await driver(), holder));
        if (holder) holders.add(holder);
        return { volume: this.#describe(record), created: !existing };
      })
      .catch((error: unknown) => Promise.reject(withContext(`create ${name}`, error)));
  }

  /** Marks an existing volume as in use. */
  hold(name: string, holder: string): Promise<void> {
    return this.#locks.run(name, () => void this.#store.get(name).holders.add(holder));
  }

  /** From now on the volume stays, even if no container names it. */
  confirm(name: string): Promise<void> {
    return this.#locks.run(name, async () => {
      const entry = this.#store.find(name);
      if (!entry?.record.provisional) return;
      const record = { ...entry.record, provisional: undefined };
      await this.#store.save(record);
      entry.record = record;
    });
  }

  release(name: string, holder: string): void {
    this.#store.holdersOf(name)?.delete(holder);
  }

  /** Throws `conflict` while a container uses the volume. `force` accepts that the volume or its driver is missing. */
  remove(name: string, { force = false } = {}): Promise<void> {
    return this.#locks.run(name, async () => {
      if (!(await this.#findOrImport(name)) && force) return;
      const { record, holders } = this.#store.get(name);
      if (holders.size > 0) throw conflict(`remove ${name}: volume is in use - [${[...holders].join(", ")}]`);
      const driver = this.#drivers.get(record.driver, { expected: false });
      // With `force` the record goes even though its driver cannot be found.
      await this.#delete(record, await (force ? driver.catch(() => undefined) : driver));
    });
  }

  /**
   * Removes a volume that goes with its container, unless another uses it. One that its driver refuses to remove stays,
   * and must not keep the container from going. It throws only for trouble with the data disk, which passes.
   */
  async discard(name: string): Promise<void> {
    const entry = this.#store.find(name);
    await this.remove(name).catch((error: unknown) => {
      if (isKind(error, "conflict") || isKind(error, "notFound")) return;
      if (!entry || !isPlain(entry.record) || !isStorageFailure(error)) return this.#deps.log.error(messageOf(error));
      // After a failed create there is no container whose removal could be repeated.
      if (entry.record.provisional) {
        retryInBackground(() =>
          this.#deleteIfUnused(entry, this.#local, async () => entry.record.provisional === true),
        );
      }
      throw error;
    });
  }

  mount(name: string, user: string): Promise<MountedVolume> {
    return this.#mounts.mount(name, user);
  }

  /** At start-up: `holder` uses the volume, and has it mounted if it runs. Undefined if it is not mounted, or unknown. */
  adopt(name: string, holder: string, running: boolean): MountedVolume | undefined {
    this.#store.holdersOf(name)?.add(holder);
    const entry = this.#store.find(name);
    return entry && running ? this.#mounts.adopt(entry, holder) : undefined;
  }

  /** At start-up, after `adopt`: clears what an earlier daemon left half done. Deleting data goes on in the background. */
  async reconcile(): Promise<void> {
    const records = this.#store.all().map(({ record }) => record);
    await this.#local.unmountUnused(records.filter(({ driver }) => driver === LOCAL));
    const warn = (error: unknown) => this.#deps.log.warn(`cannot finish removing a volume: ${messageOf(error)}`);
    this.#local.emptyTrash().catch(warn);
    const orphans = records.filter(({ name, provisional }) => provisional && this.#store.get(name).holders.size === 0);
    for (const record of [...this.#store.interruptedRemovals.splice(0), ...orphans]) {
      this.#store.unlist(record.name);
      void this.#locks.run(record.name, async () => {
        try {
          await this.#delete(record, await this.#drivers.get(record.driver));
        } catch (error) {
          // Its data is still there, so the user must be able to see it and try again.
          this.#store.list({ ...record, removing: undefined });
          warn(error);
        }
      });
    }
  }

  emit(name: string, action: string, attributes: Record<string, string>): void {
    this.#deps.events.publish({ type: "volume", action, id: name, attributes });
  }

  async #make(
    name: string,
    request: VolumeRequest,
    driver: VolumeDriver,
    holder: string | undefined,
  ): Promise<VolumeEntry> {
    const record: VolumeRecord = {
      name,
      driver: driver.name,
      createdAt: new Date().toISOString(),
      labels: request.name ? (request.labels ?? null) : { ...request.labels, [ANONYMOUS_LABEL]: "" },
      options: request.options ?? null,
      provisional: holder && !request.name ? true : undefined,
    };
    const elapsed = stopwatch();
    await using undo = new AsyncDisposableStack();
    // Start-up clears an empty folder that this cannot.
    if (driver === this.#local)
      undo.defer(() =>
        this.#local.removeIfEmpty(record).then(
          () => {},
          () => {},
        ),
      );
    await driver.create(record);
    const entry = await this.#store.add(record);
    undo.move();
    this.#deps.log.debug({ name, driver: record.driver, durationMs: elapsed() }, "volume created");
    this.emit(name, "create", { driver: record.driver });
    return entry;
  }

  /** While this waited for its turn, the volume may have been taken into use, or given way to a new one of its name. */
  #deleteIfUnused(entry: VolumeEntry, driver: VolumeDriver | undefined, isDue = async () => true): Promise<boolean> {
    const { name } = entry.record;
    return this.#locks.run(name, async () => {
      if (this.#store.find(name) !== entry || entry.holders.size > 0 || !(await isDue())) return false;
      await this.#delete(entry.record, driver);
      return true;
    });
  }

  async #delete(record: VolumeRecord, driver: VolumeDriver | undefined): Promise<void> {
    const { name } = record;
    const elapsed = stopwatch();
    await this.#store.save({ ...record, removing: true });
    await driver?.remove(record).catch(async (error: unknown) => {
      await this.#store.save({ ...record, removing: undefined });
      throw withContext(`remove ${name}`, error);
    });
    await this.#store.remove(name);
    this.#deps.log.debug({ name, driver: record.driver, durationMs: elapsed() }, "volume removed");
    this.emit(name, "destroy", { driver: record.driver });
  }

  /** The stored volume of this name. One that only an external driver knows of is stored first. */
  async #findOrImport(name: string): Promise<VolumeEntry | undefined> {
    const found = this.#store.find(name) ? undefined : await this.#drivers.probe(name);
    if (!found) return this.#store.find(name);
    return this.#store.add(recordOf(found.driver, found.volume));
  }

  /** Drops the records of unused volumes that their driver neither lists nor knows, as after a removal on another host. */
  async #forgetVanished(driver: ExternalVolumeDriver, listed: ExternalVolume[]): Promise<void> {
    const names = new Set(listed.map(({ name }) => name));
    const forget = async (entry: VolumeEntry) => {
      const isGone = async () => !(await driver.describe(entry.record.name));
      await this.#deleteIfUnused(entry, undefined, isGone).catch((error: unknown) => {
        this.#deps.log.warn(`cannot ask for volume ${entry.record.name}: ${messageOf(error)}`);
      });
    };
    const unlisted = this.#store
      .all()
      .filter(({ record, holders }) => record.driver === driver.name && holders.size === 0 && !names.has(record.name));
    if (unlisted.length > 0) await settlesWithin(mapLimited(unlisted, CONCURRENCY, forget), FORGET_TIMEOUT_MS);
  }

  #describe(record: VolumeRecord): Volume {
    return viewOf(record, this.#drivers.find(record.driver));
  }
}

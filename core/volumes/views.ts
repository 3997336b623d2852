import { NEVER } from "#core/api/common";
import type { Volume } from "#core/api/volumes";
import type { Filters } from "#core/lib/filters";
import type { ExternalVolume, ExternalVolumeDriver, VolumeDriver, VolumeRecord } from "./contract.ts";

export type VolumeFilters = Filters<"dangling" | "driver" | "label" | "name">;

export function viewOf(record: VolumeRecord, driver: VolumeDriver | undefined): Volume {
  return {
    CreatedAt: record.createdAt.replace(/\.\d+Z$/, "Z"),
    Driver: record.driver,
    Labels: record.labels,
    Mountpoint: driver?.pathOf(record) ?? "",
    Name: record.name,
    Options: record.options,
    Scope: driver?.scope ?? "local",
  };
}

/** For a volume that only its driver knows of. */
export function recordOf(driver: ExternalVolumeDriver, { name, createdAt = NEVER }: ExternalVolume): VolumeRecord {
  return { name, driver: driver.name, createdAt, labels: null, options: null };
}

/** Throws for a filter's bad value, whether or not there is a volume to test. */
export function selectorOf(filters: VolumeFilters): (record: VolumeRecord, inUse: boolean) => boolean {
  const dangling = filters.boolean("dangling");
  return (record, inUse) =>
    filters.matches("name", record.name) &&
    filters.equals("driver", record.driver) &&
    filters.matchesLabels(record.labels) &&
    dangling !== inUse;
}

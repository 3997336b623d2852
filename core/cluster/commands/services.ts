import type { ServiceSpec } from "#core/api/swarm-services";
import { conflict, invalid, unsupported } from "#core/lib/errors";
import type { Credentials } from "#core/registry";
import { AddressAllocator } from "../state/addresses.ts";
import type { StateDraft } from "../state/draft.ts";
import { getRecord, recordsNamed, requireVersion } from "../state/lookup.ts";
import { isJob, modeOf } from "../state/queries.ts";
import { newId } from "../state/records.ts";
import { endpointFor } from "../state/service-allocation.ts";
import { validateSpec, warningsFor } from "./service-spec.ts";

interface Submission {
  spec: ServiceSpec;
  credentials: Credentials;
}

const ifAny = (credentials: Credentials) => (Object.values(credentials).some(Boolean) ? credentials : undefined);

export function createService(draft: StateDraft, { spec: given, credentials }: Submission) {
  const { state, now } = draft;
  const spec = validateSpec(state, { ...given, Name: given.Name || `service_${newId().slice(0, 10)}` });
  if (recordsNamed(state, "services", spec.Name).length > 0) {
    throw conflict(`name conflicts with an existing object: service ${spec.Name} already exists`);
  }
  const { id } = draft.create("services", {
    spec,
    credentials: ifAny(credentials),
    ...endpointFor(state, new AddressAllocator(state), spec),
    job: isJob(spec) ? { iteration: 0, startedAt: now } : undefined,
  });
  const warnings = warningsFor(spec);
  return { ID: id, Warnings: warnings.length > 0 ? warnings : null };
}

interface Update extends Submission {
  reference: string;
  version: number;
  registryAuthFrom: "spec" | "previous-spec";
  rollback?: "previous" | "none";
}

export function updateService(draft: StateDraft, update: Update) {
  const { state, now } = draft;
  const service = getRecord(state, "services", update.reference);
  requireVersion(service, update.version);
  const { previous, job } = service;
  const rollsBack = update.rollback === "previous";
  const usesPrevious = rollsBack || update.registryAuthFrom === "previous-spec";
  if (usesPrevious && !previous) throw invalid(`service ${service.id} does not have a previous spec`);

  const given = rollsBack && previous ? previous.spec : update.spec;
  const spec = validateSpec(state, { ...given, Name: given.Name || service.spec.Name });
  if (spec.Name !== service.spec.Name) throw unsupported("renaming services is not supported");
  if (modeOf(spec) !== modeOf(service.spec)) throw unsupported("service mode change is not allowed");
  const message = "manually requested rollback";
  draft.update("services", service, {
    spec,
    credentials: ifAny(update.credentials) ?? (usesPrevious ? previous : service)?.credentials,
    previous: { spec: service.spec, credentials: service.credentials },
    ...endpointFor(state, new AddressAllocator(state), spec, service),
    rollout: rollsBack && !job ? { state: "rollback_started", message, startedAt: now, failures: 0 } : undefined,
    job: job && { iteration: job.iteration + 1, startedAt: now },
  });
  const warnings = warningsFor(spec);
  return { Warnings: warnings.length > 0 ? warnings : null };
}

export function removeService(draft: StateDraft, { reference }: { reference: string }): void {
  draft.remove("services", getRecord(draft.state, "services", reference).id);
}

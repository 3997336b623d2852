import type { SecretSpec } from "#core/api/swarm-secrets";
import { conflict, invalid, unsupported } from "#core/lib/errors";
import type { StateDraft } from "../state/draft.ts";
import { getRecord, recordsNamed, requireVersion } from "../state/lookup.ts";
import { fileIdsOf, isEquivalent } from "../state/queries.ts";
import type { FileKind } from "../state/records.ts";
import { fileTemplate } from "../templates.ts";

// Secrets and configs, which differ only in who may read them back.

const MAX_BYTES = { secrets: 500 * 1024, configs: 1000 * 1024 };

const nounOf = (kind: FileKind) => kind.slice(0, -1);

export function createFile(draft: StateDraft, { kind, spec }: { kind: FileKind; spec: SecretSpec }): string {
  const { Name, Labels, Data = "", Driver, Templating } = spec;
  if (!/^[a-z\d]([\w.-]{0,62}[a-z\d])?$/i.test(Name)) {
    throw invalid(
      "invalid name, only 64 [a-zA-Z0-9-_.] characters allowed, and the start and end character must be [a-zA-Z0-9]",
    );
  }
  if (Driver?.Name) throw unsupported(`secret drivers are not supported: ${Driver.Name}`);
  if (Templating?.Name && Templating.Name !== "golang")
    throw unsupported(`the template driver ${Templating.Name} is not supported`);
  if (!/^[A-Za-z\d+/\r\n]*={0,2}$/.test(Data.trimEnd())) throw invalid(`${nounOf(kind)} data is not in base64`);
  const bytes = Buffer.from(Data, "base64");
  if (bytes.length === 0 || bytes.length >= MAX_BYTES[kind]) {
    throw invalid(`${nounOf(kind)} data must be larger than 0 and less than ${MAX_BYTES[kind]} bytes`);
  }
  if (Templating?.Name) fileTemplate(Name, bytes.toString());
  if (recordsNamed(draft.state, kind, Name).length > 0) throw conflict(`${nounOf(kind)} ${Name} already exists`);
  const stored = {
    Name,
    Labels,
    Data: bytes.toString("base64"),
    Templating: Templating?.Name ? Templating : undefined,
  };
  return draft.create(kind, { spec: stored }).id;
}

export function updateFile(
  draft: StateDraft,
  { kind, reference, version, spec }: { kind: FileKind; reference: string; version: number; spec: SecretSpec },
): void {
  const file = getRecord(draft.state, kind, reference);
  requireVersion(file, version);
  const changesData = spec.Data && spec.Data !== file.spec.Data;
  const changesDrivers =
    spec.Driver?.Name || (spec.Templating?.Name && !isEquivalent(spec.Templating, file.spec.Templating));
  if (spec.Name !== file.spec.Name || changesData || changesDrivers)
    throw invalid("only updates to Labels are allowed");
  draft.update(kind, file, { spec: { ...file.spec, Labels: spec.Labels } });
}

export function removeFile(draft: StateDraft, { kind, reference }: { kind: FileKind; reference: string }): void {
  const { id, spec } = getRecord(draft.state, kind, reference);
  const users = [...draft.state.services.values()].filter(({ spec }) =>
    fileIdsOf(spec.TaskTemplate)[kind].includes(id),
  );
  if (users.length > 0) {
    const names = users.map((service) => service.spec.Name).join(", ");
    throw invalid(
      `${nounOf(kind)} '${spec.Name}' is in use by the following service${users.length > 1 ? "s" : ""}: ${names}`,
    );
  }
  draft.remove(kind, id);
}

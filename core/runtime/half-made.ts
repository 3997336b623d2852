import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { fromBinary } from "@bufbuild/protobuf";
import { ignoreKind } from "#core/errors";
import { Containers } from "#generated/proto/containerd/containers_pb";
import { OptionsSchema } from "#generated/proto/containerd/runc_pb";
import { type Connection, NAMESPACE } from "./connection.ts";

const DELETE_DEADLINE_MS = 10_000;

/**
 * When the daemon or containerd dies during a task's creation, the OCI runtime is killed half way. containerd then has no
 * task, but the runtime keeps its state, and would refuse the container's ID from then on.
 */
export async function clearHalfMade(connection: Connection, id: string): Promise<void> {
  const found = await connection.call(Containers.method.get, { id }).catch(ignoreKind("notFound"));
  const options = found?.container?.runtime?.options;
  if (options?.typeUrl !== OptionsSchema.typeName) return;
  const { binaryName, root } = fromBinary(OptionsSchema, options.value);
  const states = join(root, NAMESPACE);
  if (!root || !existsSync(join(states, id))) return;

  // It ends the process if there is one, but may fail on state that was never completed.
  const args = ["--root", states, "delete", "--force", id];
  await new Promise((done) => execFile(binaryName, args, { timeout: DELETE_DEADLINE_MS }, done));
  await rm(join(states, id), { recursive: true, force: true });
}

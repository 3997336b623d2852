import { expect, test } from "vitest";
import { notFound, systemError } from "#core/lib/errors";
import { SandboxRecords } from "../../../core/containerd/sandbox-records.ts";

const removal = (error) => new SandboxRecords({ call: () => Promise.reject(error) }).remove("id");

test("a record that is missing counts as removed, also as containerd 1.7 says it", async () => {
  await expect(removal(notFound("not found"))).resolves.toBeUndefined();
  await expect(removal(systemError('failed to delete sandbox "id": bucket not found'))).resolves.toBeUndefined();
  await expect(removal(systemError("database not open"))).rejects.toThrow("database not open");
});

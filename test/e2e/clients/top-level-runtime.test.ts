import { expect } from "vitest";
import { davitTest, useEngine } from "../../support/engine.ts";

const engine = useEngine();

davitTest("a runtime beside the image, where docker-py puts it, counts unless HostConfig names one", async () => {
  const runtimeOf = async (...settings) => (await engine.inspect(await engine.create(...settings))).HostConfig.Runtime;
  expect(await runtimeOf(["true"], {}, { Runtime: "runc" })).toBe("runc");
  expect(await runtimeOf(["true"], {}, { Runtime: "crun" })).toBe("crun");
  expect(await runtimeOf(["true"], { Runtime: "runc" }, { Runtime: "crun" })).toBe("runc");
  await expect(runtimeOf(["true"], {}, { Runtime: "nothing" })).rejects.toThrow("400");
});

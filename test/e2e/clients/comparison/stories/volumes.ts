import { filtersQuery } from "../../../../support/api-client.ts";

export const volumes = {
  covers: ["Volume"],
  async tell(ask, engine) {
    await ask("GET /volumes none");
    await ask("POST /volumes/create plain", { Name: "plain" });
    await ask("POST /volumes/create again", { Name: "plain" });
    await ask("POST /volumes/create anonymous", {});
    const DriverOpts = { type: "tmpfs", device: "tmpfs" };
    await ask("POST /volumes/create furnished", { Name: "furnished", Labels: { a: "b" }, DriverOpts });
    await ask("GET /volumes");
    await ask(`GET /volumes?${filtersQuery({ label: ["a=b"] })}`);
    await ask("GET /volumes/plain");

    const container = await engine.create(["true"], { Binds: ["plain:/data"] });
    await ask("DELETE /volumes/plain in-use");
    await engine.api.delete(`/containers/${container}`);

    await ask("POST /volumes/create bad-name", { Name: "a/b" });
    await ask("POST /volumes/create bad-option", { DriverOpts: { nothing: "a" } });
    await ask("POST /volumes/create no-body");
    await ask(`GET /volumes?${filtersQuery({ nothing: ["a"] })}`);
    await ask("PUT /volumes/plain?version=1", { Spec: {} });
    await ask("GET /volumes/missing");
    await ask("DELETE /volumes/missing");
    await ask("DELETE /volumes/missing?force=1");

    await ask("DELETE /volumes/furnished");
    await ask("POST /volumes/prune");
    await ask("POST /volumes/prune again");
    await ask("DELETE /volumes/plain after-prune");
  },
};

import { filtersQuery } from "../../../../support/api-client.ts";
import { now } from "../../../../support/history.ts";
import { HUB } from "../../../../support/hub.ts";
import { untilListedAsExited } from "../transcript.ts";

export const system = {
  covers: ["System"],
  async tell(ask, engine) {
    await ask("GET /_ping");
    await ask("HEAD /_ping");
    await ask("GET /version");
    await ask("GET /info");
    await ask("GET /system/df empty");

    const since = now();
    const container = await engine.run(["true"], { Binds: ["used:/data"] }, { Labels: { a: "b" } });
    await engine.api.post(`/containers/${container}/wait`);
    await untilListedAsExited(engine);
    await engine.api.post("/images/busybox/tag?repo=alias");
    await ask("GET /system/df");
    await ask("GET /system/df?type=volume");
    await ask("GET /system/df?type=nothing");
    await engine.api.delete(`/containers/${container}`);
    await engine.api.delete("/volumes/used");
    await engine.api.delete("/images/alias");
    for (const type of ["container", "image", "volume", "network"]) {
      await ask(`GET /events?since=${since}&until=${now()}&${filtersQuery({ type: [type] })}`);
    }
    await ask.head("GET /events");
    await ask("GET /events?since=2&until=1");
    await ask("GET /events?since=yesterday");

    await ask("POST /auth", { username: "me", password: "secret", serveraddress: HUB });
    await ask("POST /auth unreachable", { username: "me", password: "secret", serveraddress: "127.0.0.1:1" });
    await ask("POST /auth not-json", "{");

    await ask("GET /nothing");
    await ask("DELETE /info");
    await ask("OPTIONS /info");
  },
};

import { filtersQuery } from "../../../../support/api-client.ts";
import { SLEEPER } from "../../../../support/engine.ts";

const FURNISHED = {
  Name: "furnished",
  EnableIPv6: true,
  Internal: true,
  Labels: { a: "b" },
  Options: { "com.docker.network.driver.mtu": "1400" },
  IPAM: {
    Config: [{ Subnet: "10.77.0.0/24", IPRange: "10.77.0.128/25", Gateway: "10.77.0.1" }, { Subnet: "fd77::/64" }],
  },
};

export const networks = {
  covers: ["Network"],
  async tell(ask, engine) {
    for (const name of ["bridge", "host", "none"]) await ask(`GET /networks/${name}`);
    await ask("POST /networks/create plain", { Name: "plain" });
    await ask("POST /networks/create furnished", FURNISHED);
    await ask("GET /networks/plain empty");
    await ask("GET /networks/furnished empty");

    const joining = (EndpointsConfig) => ({ Image: "busybox", Cmd: SLEEPER, NetworkingConfig: { EndpointsConfig } });
    const member = { ...joining({ plain: { Aliases: ["db"] } }), HostConfig: { NetworkMode: "plain" } };
    await ask("POST /containers/create?name=member", member);
    await ask("GET /containers/member/json created");
    await ask("POST /containers/member/start");
    const EndpointConfig = { IPAMConfig: { IPv4Address: "10.77.0.9" } };
    await ask("POST /networks/furnished/connect", { Container: "member", EndpointConfig });
    await ask("POST /networks/furnished/connect again", { Container: "member" });
    await ask("GET /containers/member/json");
    await ask("GET /containers/json");
    await ask("GET /networks/furnished");
    await ask("GET /networks/plain?verbose=1&scope=local");
    await ask(`GET /networks?${filtersQuery({ type: ["custom"] })}`);
    await ask(`GET /networks?${filtersQuery({ name: ["nothing"] })}`);
    await ask("DELETE /networks/furnished in-use");
    await ask("POST /networks/furnished/disconnect", { Container: "member" });
    await ask("POST /networks/furnished/disconnect again", { Container: "member" });
    await ask("POST /networks/host/connect", { Container: "member" });
    await ask("POST /networks/missing/connect", { Container: "member" });
    await ask("POST /networks/missing/disconnect", { Container: "member" });
    await ask("POST /networks/plain/connect missing", { Container: "missing" });
    await ask("POST /networks/plain/disconnect missing", { Container: "missing" });
    await engine.api.delete("/containers/member?force=1");

    const mistakes = {
      taken: { Name: "plain" },
      reserved: { Name: "host" },
      nameless: {},
      overlay: { Name: "a", Driver: "overlay" },
      "bad-subnet": { Name: "a", IPAM: { Config: [{ Subnet: "x" }] } },
      overlapping: { Name: "a", IPAM: { Config: [{ Subnet: "10.77.0.0/16" }] } },
    };
    for (const [what, body] of Object.entries(mistakes)) await ask(`POST /networks/create ${what}`, body);
    await ask(`GET /networks?${filtersQuery({ nothing: ["a"] })}`);
    await ask("GET /networks/missing");
    await ask("DELETE /networks/missing");
    await ask("DELETE /networks/bridge");

    await ask("DELETE /networks/furnished");
    await ask("POST /networks/prune");
    await ask("POST /networks/prune again");
  },
};

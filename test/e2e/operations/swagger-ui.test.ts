import { chromium } from "playwright-core";
import { describe, expect, onTestFinished, test } from "vitest";
import document from "../../../openapi/openapi.json" with { type: "json" };
import { ENGINE, useEngine } from "../../support/engine.ts";
import { run } from "../../support/host.ts";

const ORIGIN = "http://localhost:2375";

describe.runIf(ENGINE === "davit")("Swagger UI", () => {
  const engine = useEngine({ pull: false, args: ["-H", "tcp://localhost:2375"] });

  test("'Try it out' pulls, creates and starts with the examples alone, and with nothing fetched from elsewhere", async () => {
    const browser = await chromium.launch({ executablePath: await run("which", ["chromium"]), env: engine.env });
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 1100, height: 1080 } });
    page.setDefaultTimeout(60_000);
    const problems = [];
    page.on("request", (request) => request.url().startsWith(`${ORIGIN}/`) || problems.push(request.url()));
    page.on("pageerror", (error) => problems.push(error.message));
    page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
    await page.goto(`${ORIGIN}/docs`);

    async function tryOut(tag, operationId) {
      const operation = page.locator(`#operations-${tag}-${operationId}`);
      await operation.locator(".opblock-summary-control").click();
      await operation.getByRole("button", { name: "Try it out" }).click();
      await operation.getByRole("button", { name: "Execute" }).click();
      const status = await operation.locator(".live-responses-table tbody .response-col_status").textContent();
      return { operation, status };
    }

    // The steps of the overview, with each example sent as it stands, as a newcomer would send it.
    expect((await tryOut("Image", "ImageCreate")).status).toBe("200");
    expect((await tryOut("Container", "ContainerCreate")).status).toBe("201");
    const { operation, status } = await tryOut("Container", "ContainerStart");
    expect(status).toBe("204");
    expect((await engine.inspect("web")).State.Running).toBe(true);
    expect(problems).toEqual([]);

    const tags = await page.locator(".opblock-tag").evaluateAll((all) => all.map(({ dataset }) => dataset.tag));
    expect(tags).toEqual(document.tags.map(({ name }) => name));

    // SCREENSHOT=docs/swagger-ui.png renews the manual's picture.
    if (process.env.SCREENSHOT) {
      await operation.evaluate((element) => element.scrollIntoView());
      await page.screenshot({ path: process.env.SCREENSHOT });
    }
  });
});

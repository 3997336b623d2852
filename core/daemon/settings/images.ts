import * as z from "zod";
import { defineSettings } from "./define.ts";

export const imageSettings = defineSettings({
  "registry-mirrors": {
    schema: z.array(z.url()).default([]),
    flag: "registry-mirror",
    reloadable: true,
    help: "A mirror to try before Docker Hub",
  },
});

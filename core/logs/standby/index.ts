export { saveOutput } from "./save-output.ts";

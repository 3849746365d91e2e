// tools/lint_new_files.py installs ESLint into .cache, so that the checkout needs no package.json.
import { createRequire } from "node:module";

const require = createRequire(new URL(".cache/eslint/", import.meta.url));
const globals = require("globals");

export default [
  require("@eslint/js").configs.recommended,
  { files: ["stream_dap/web/**"], languageOptions: { globals: globals.browser } },
  { ignores: ["stream_dap/web/**"], languageOptions: { globals: globals.node } },
];

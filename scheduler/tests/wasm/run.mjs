// Runs each check of a module in an instance of its own, so that each is the first call there.
import { readFileSync } from "node:fs";

const module = new WebAssembly.Module(readFileSync(process.argv[2]));
const checks = WebAssembly.Module.exports(module).filter(({ kind }) => kind === "function");
let failed = 0;
for (const { name } of checks) {
  const report = (text, len) => console.log(Buffer.from(exports.memory.buffer, text, len).toString());
  const { exports } = new WebAssembly.Instance(module, { host: { report } });
  try {
    exports[name]();
    console.log(`test ${name} ... ok`);
  } catch (trap) {
    console.log(`test ${name} ... FAILED\n${trap.stack}`);
    failed += 1;
  }
}
console.log(`wasm: ${checks.length - failed} passed, ${failed} failed`);
process.exit(failed > 0 || checks.length === 0 ? 1 : 0);

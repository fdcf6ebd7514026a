// Joins tsc's output into one file for each thread or process that the command starts. Loading a
// hundred ES modules one by one takes Node longer than a command like `inodefs ls` takes to run.
// The bundles are CommonJS, so that a module and its built-ins still load only when first needed.
import fs from 'node:fs';
import { build } from 'esbuild';

const outdir = 'dist/program';
/** Threads and processes find one another as neighbours of these names, bundled or not. */
const entryPoints = [
  'cli/start',
  'mount/driver/driver-process',
  'mount/driver/sweeper-process',
  'mount/run/supervisor-process',
  'mount/run/init-process',
  'fuse/native/unmount-worker',
  'device/background-flush-worker',
  'tools/populate/host/helper-worker',
  'tools/check/scan/scan-worker',
].map((name) => `dist/${name}.js`);

await build({
  entryPoints,
  outdir,
  entryNames: '[name]',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'cjs',
  minify: true,
  lineLimit: 200,
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: "'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename).href;" },
  logLevel: 'warning',
});
fs.writeFileSync(`${outdir}/package.json`, '{ "type": "commonjs" }\n');

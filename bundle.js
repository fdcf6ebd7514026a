// Joins tsc's output into one file for each thread or process that the command starts. Loading a
// hundred ES modules one by one takes Node longer than a command like `inodefs ls` takes to run.
// The bundles are CommonJS, so that a module and its built-ins still load only when first needed.
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import path from 'node:path';
import v8 from 'node:v8';
import { Script } from 'node:vm';
import { build } from 'esbuild';

const outdir = 'dist/program';
/** Threads and processes find one another as neighbours of these names, bundled or not. */
const PROGRAMS = ['cli/main', 'mount/driver/driver-process'];
const HELPERS = [
  'mount/driver/sweeper-process',
  'mount/run/supervisor-process',
  'mount/run/init-process',
  'fuse/native/unmount-worker',
  'device/background-flush-worker',
  'tools/populate/host/helper-worker',
  'tools/check/scan/scan-worker',
];
/** The packages that every start needs. The others stay in node_modules. */
const BUNDLED = ['commander', 'lru-cache'];

const prologue = "'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename).href;";
const settings = (names) => ({
  entryPoints: names.map((name) => `dist/${name}.js`),
  outdir,
  entryNames: '[name]',
  bundle: true,
  platform: 'node',
  format: 'cjs',
  minify: true,
  lineLimit: 200,
  define: { 'import.meta.url': 'bundleUrl' },
  logLevel: 'warning',
});

/** Compiled code cannot use `import()`, so a stand-in asks its starter to. A module with a `then` is awaited. */
const packages = {
  name: 'packages',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^[^./]/ }, ({ path, kind }) => {
      if (kind === 'entry-point' || BUNDLED.includes(path) || isBuiltin(path)) return undefined;
      return kind === 'dynamic-import' ? { path, namespace: 'late' } : { path, external: true };
    });
    onLoad({ filter: /./, namespace: 'late' }, ({ path }) => ({
      contents: `export const then = (...handlers) => importPackage(${JSON.stringify(path)}).then(...handlers);`,
    }));
  },
};

/** Each of Node's own modules takes up to 5 ms to load, so a stand-in loads it when it is first used. */
const builtins = {
  name: 'builtins',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:/ }, ({ path, namespace }) =>
      namespace === 'builtin' || path === 'node:process' ? undefined : { path, namespace: 'builtin' },
    );
    onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `
        const get = (_, key) => key === '__esModule' ? undefined : Object.setPrototypeOf(late, require('${path}'))[key];
        const late = Object.create(new Proxy({}, { get }));
        module.exports = Object.create(late);`,
    }));
  },
};

const plain = { packages: 'external', banner: { js: prologue } };
await build({ ...settings(HELPERS), ...plain });
// The command's first steps are a bundle of their own, so that they need not wait for the rest to load.
await build({
  ...settings(['cli/start']),
  ...plain,
  external: ['./main.js'],
  supported: { 'dynamic-import': false },
  plugins: [builtins],
});
const { outputFiles } = await build({
  ...settings(PROGRAMS),
  write: false,
  legalComments: 'inline',
  supported: { 'dynamic-import': false },
  plugins: [builtins, packages],
  banner: { js: `(function (module, require, __filename, importPackage) {${prologue}` },
  footer: { js: '})' },
});
for (const { path: file, text } of outputFiles) {
  // V8 would otherwise compile each function when it is first called, which is when a request waits for it.
  v8.setFlagsFromString('--no-lazy');
  const script = new Script(text);
  v8.setFlagsFromString('--lazy');
  fs.writeFileSync(`${file}.bundle`, text);
  fs.writeFileSync(`${file}.cache`, script.createCachedData());
  fs.copyFileSync('.make/start-cached.cjs', file);
}
fs.writeFileSync(path.join(outdir, 'package.json'), '{ "type": "commonjs" }\n');

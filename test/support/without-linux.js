// Preloaded, it makes Node look like that of another system: no /proc or /sys, and not Linux, so no koffi.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

const MISSING = new URL('missing', import.meta.url);

Object.defineProperty(process, 'platform', { value: 'darwin' });
for (const name of ['existsSync', 'openSync', 'readdirSync', 'readFileSync', 'readlinkSync', 'statSync']) {
  const call = fs[name];
  fs[name] = (path, ...rest) => call(/^\/(proc|sys)\//.test(path) ? MISSING : path, ...rest);
}
syncBuiltinESMExports();

// Runs the bundle that lies beside this file under the same name, from the code that V8 compiled for it
// at build time. Another version of Node rejects that code, and compiles the bundle as usual.
const fs = require('node:fs');
const { Script } = require('node:vm');

const filename = `${__filename}.bundle`;
const cachedData = fs.readFileSync(`${__filename}.cache`);
const script = new Script(fs.readFileSync(filename, 'utf8'), { filename, cachedData });
script.runInThisContext()(module, require, __filename, (name) => import(name));

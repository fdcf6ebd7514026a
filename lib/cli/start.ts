/** Where `bin/inodefs` enters. What a background mount can start at once, it starts before the rest loads. */
import { expandHelperCall } from './mount-helper.js';

async function start(argv: string[]): Promise<void> {
  const isFuse2fs = argv[1].endsWith('/fuse2fs');
  const mounts = argv[2] === 'mount' && !isFuse2fs;
  const driver = mounts ? (await import('./background-driver.js')).launchIfLikely(argv) : undefined;
  await (await import('./main.js')).main(isFuse2fs ? process.argv : argv, driver);
}

let finished = false;
void start(expandHelperCall(process.argv)).then(() => (finished = true));
// With nothing left to do, this spares Node the work of taking its heap apart.
process.once('beforeExit', () => process.exit(finished ? process.exitCode : 1));

/** Where `bin/inodefs` enters. What a background mount can start at once, it starts before the rest loads. */
import { expandHelperCall } from './mount-helper.js';

async function start(argv: string[]): Promise<void> {
  if (argv[1].endsWith('/fuse2fs')) return (await import('./main.js')).mainAsFuse2fs(process.argv);
  const driver =
    argv[2] === 'mount' ? (await import('./background-driver.js')).launchIfLikely(argv) : undefined;
  await (await import('./main.js')).main(argv, driver);
}

let finished = false;
void start(expandHelperCall(process.argv)).then(() => (finished = true));
// With nothing left to do, this spares Node the work of taking its heap apart.
process.once('beforeExit', () => process.exit(finished ? process.exitCode : 1));

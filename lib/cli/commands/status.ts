/** `inodefs status`. */
import type { Command } from 'commander';
import { InodefsError } from '../../errors.js';
import { reachDriver } from '../../mount/control.js';
import { demandMount } from '../../mount/mount-point.js';
import { formatSize } from '../../size.js';
import { print, say } from '../../terminal/messages.js';

async function showStatus(directory: string, { json = false }): Promise<void> {
  const driver = await reachDriver(demandMount(directory));
  if (!driver) {
    throw new InodefsError('EIO', `the driver of ${directory} has died; "inodefs umount" clears the mount`);
  }
  driver.close();
  const { status } = driver;
  const lookups = status.cacheHits + status.cacheMisses;
  const cacheHitRate = lookups > 0 ? status.cacheHits / lookups : 0;
  if (json) return print(`${JSON.stringify({ ...status, cacheHitRate }, null, 2)}\n`);
  const rows = {
    image: `${status.image} (${status.readOnly ? 'read-only' : 'read-write'})`,
    transport: status.transport,
    process: status.pid,
    'cache hit rate': `${(cacheHitRate * 100).toFixed(1)}% of ${lookups} block lookups`,
    dirty: formatSize(status.dirtyBytes),
    'last commit': status.lastCommit ?? 'none yet',
    ...(status.failure !== null && { failure: status.failure }),
  };
  for (const [label, value] of Object.entries(rows)) say(`${label.padEnd(16)}${value}`);
}

export function define(program: Command): void {
  program
    .command('status')
    .description("show a live mount's image, transport, cache and last commit")
    .argument('<directory>', 'mount point')
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExamples:\n  inodefs status mnt\n  inodefs status mnt --json | jq .dirtyBytes')
    .action(showStatus);
}

/**
 * A progress bar on standard error, drawn only on a terminal. It redraws inside `update`, so it moves
 * in synchronous loops too, and the library that draws it is loaded only once work has proved slow.
 */
import { createRequire } from 'node:module';
import type { SingleBar } from 'cli-progress';
import { printable } from './messages.js';

export interface ProgressBar {
  update(done: number, total: number): void;
  /** Erases the bar. A later `update` draws it again. */
  stop(): void;
}

const QUIET_MILLISECONDS = 200;

export function progressBar(label: string): ProgressBar {
  const visibleFrom = performance.now() + QUIET_MILLISECONDS;
  let bar: SingleBar | undefined;
  return {
    update(done, total) {
      if (!process.stderr.isTTY || total <= 0 || performance.now() < visibleFrom) return;
      bar ??= startBar(label, done, total);
      bar.setTotal(total);
      bar.update(Math.min(done, total));
    },
    stop() {
      bar?.stop();
      bar = undefined;
    },
  };
}

function startBar(label: string, done: number, total: number): SingleBar {
  const library = createRequire(import.meta.url)('cli-progress') as typeof import('cli-progress');
  // With `linewrap` it changes no terminal mode, so being killed leaves none to restore.
  const bar = new library.SingleBar({
    format: '[{bar}] {percentage}% {label}',
    barsize: 30,
    clearOnComplete: true,
    linewrap: true,
  });
  const room = Math.max(0, (process.stderr.columns || 80) - 40);
  bar.start(total, done, { label: printable(label).slice(0, room) });
  return bar;
}

/** Standard output. Text is escaped on a terminal and exact elsewhere, and a line never joins a file's data. */
import { standardOutput } from '../terminal/standard-output.js';
import { bytesOf, escapeText } from './text.js';

const COLOURS = { directory: '1;34', symlink: '1;36' } as const;
const NEWLINE = 0x0a;

export class Output {
  private readonly stream = standardOutput();
  private readonly coloured = this.stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  private midLine = false;

  constructor(onError: (error: Error) => void) {
    this.stream.on('error', onError);
  }

  /** Every name from an image passes through here on its way into a line. */
  name(text: string, kind?: string): string {
    if (!this.stream.isTTY) return text;
    const colour = this.coloured && (kind === 'directory' || kind === 'symlink') && COLOURS[kind];
    return colour ? `\x1b[${colour}m${escapeText(text)}\x1b[0m` : escapeText(text);
  }

  line(text: string): void {
    this.write(`${this.midLine ? '\n' : ''}${text}\n`);
  }

  endLine(): void {
    if (this.midLine) this.write('\n');
  }

  /** A buffer must not change afterwards. */
  write(data: string | Buffer): void {
    const bytes = typeof data === 'string' ? bytesOf(data) : data;
    if (bytes.length === 0) return;
    this.midLine = bytes.at(-1) !== NEWLINE;
    this.stream.write(bytes);
  }

  /** Whether the reader has yet to take some of what was written. */
  get backlogged(): boolean {
    return this.stream.writableLength > 0;
  }

  drained(): Promise<void> {
    return new Promise((resolve) => this.stream.write('', () => resolve()));
  }
}

/** The commands that are about the shell itself: `load`, `help` and `exit`. */
import fs from 'node:fs';
import { commandNamed, type CommandTable, usageOf } from '../command.js';
import { Failure, finding } from '../failure.js';
import { readLines } from '../input/lines.js';
import { runScript } from '../interpreter.js';
import type { Session } from '../session.js';
import { bytesOf } from '../text.js';

const USAGE_WIDTH = 34;
/** The files that are being loaded, by device and inode, so that no other name hides one. */
const loading = new Set<string>();

/** A plain read of a pipe cannot be called off, and would keep the process waiting for the writer. */
async function* contentsOf(session: Session, path: Buffer, isFile: boolean): AsyncGenerator<Buffer, void> {
  if (isFile) return yield* fs.createReadStream(path) as AsyncIterable<Buffer, void>;
  const { streamChunks } = await import('../../tools/copy/host-streams.js');
  for await (const { data } of streamChunks(path, session)) yield data;
}

async function load(session: Session, table: CommandTable, [path]: string[]): Promise<void> {
  const status = finding('FILE NOT FOUND', () => fs.statSync(bytesOf(path), { bigint: true }));
  const identity = `${status.dev}:${status.ino}`;
  if (status.isDirectory()) throw new Failure('IS A DIRECTORY', `${path} is a directory`);
  if (loading.has(identity)) throw new Failure('LOOP', `${path} loads itself`);
  const contents = contentsOf(session, bytesOf(path), status.isFile());
  loading.add(identity);
  try {
    await runScript(session, table, readLines(contents, path), path);
  } finally {
    loading.delete(identity);
    await contents.return();
  }
}

function help({ output }: Session, table: CommandTable, [name]: string[]): void {
  if (name === undefined) {
    for (const command of table) output.line(`${usageOf(command).padEnd(USAGE_WIDTH)} ${command.summary}`);
    return;
  }
  const command = commandNamed(table, name);
  output.line(`${usageOf(command)}\n  ${command.summary}`);
  for (const { letter, summary } of command.flags ?? []) output.line(`  -${letter}  ${summary}`);
  output.line(`Example: ${command.name} ${command.example}`.trimEnd());
}

/** `table` gives every command, these among them. */
export const controlCommands = (table: () => CommandTable): CommandTable => [
  {
    name: 'load',
    operands: ['<host-file>'],
    summary: 'run a file of commands, one a line',
    example: 'setup.txt',
    withoutVolume: true,
    run: (session, words) => load(session, table(), words),
  },
  {
    name: 'help',
    operands: ['[command]'],
    summary: 'list the commands, or explain one',
    example: 'incp',
    prints: 'text',
    withoutVolume: true,
    run: (session, words) => help(session, table(), words),
  },
  {
    name: 'exit',
    operands: [],
    summary: 'write everything back and leave',
    example: '',
    prints: 'text',
    withoutVolume: true,
    run(session) {
      session.exited = true;
    },
  },
];

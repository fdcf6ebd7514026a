/**
 * The form in which a case-insensitive directory hashes and compares names: Unicode 12.1's canonical
 * decomposition and full case folding, without the default-ignorable code points.
 *
 * Node knows a later Unicode. A character's decomposition and combining class never change once it is
 * assigned, so Node may normalise what 12.1 has. The rest comes from a table that the build derives.
 */
import { isAscii, isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { UnsupportedError } from '../../errors.js';
import type { NameHash } from './name-hash.js';

interface Table {
  /** These two are character classes. */
  readonly assigned: string;
  readonly ignorable: string;
  readonly foldings: [string, string][];
}

let foldText: ((text: string) => string) | undefined;

function loadFolding(): (text: string) => string {
  if (!process.versions.icu) throw new UnsupportedError('casefold needs a Node that is built with Intl');
  const table = createRequire(import.meta.url)('./unicode-12.1.json') as Table;
  const foldings = new Map(table.foldings);
  // Marks are not reordered across a code point that is ignorable or that 12.1 lacks.
  const pieces = new RegExp(`${table.ignorable}|((?:(?!${table.ignorable})${table.assigned})+)`, 'gu');
  const expand = (text: string): string =>
    Array.from(text, (character) => {
      const parts = foldings.get(character) ?? character.normalize('NFD');
      return parts === character ? character : expand(parts);
    }).join('');
  return (text) => text.replace(pieces, (_, run?: string) => expand(run ?? '').normalize('NFD'));
}

/** One character for each byte of the folded name. A name that is not UTF-8 stands for itself. */
export function foldName(name: Buffer): string {
  if (isAscii(name)) return name.toString('latin1').toLowerCase();
  const folded = isUtf8(name) ? Buffer.from((foldText ??= loadFolding())(name.toString())) : name;
  return folded.toString('latin1');
}

export const foldingHash =
  (hash: NameHash): NameHash =>
  (name) =>
    hash(Buffer.from(foldName(name), 'latin1'));

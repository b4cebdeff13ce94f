// An ESLint rule that refuses import cycles. The rule of eslint-plugin-import ignores `import type`, which
// makes a cycle harmless at run time but no easier to read.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

/** The source files that this text imports, each with the position of its specifier. */
function importsIn(file, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ file: resolve(dirname(file), fileName.replace(/\.js$/, '.ts')), pos }))
    .filter((imported) => existsSync(imported.file));
}

/** By source text, so that an editor's long-lived ESLint sees changes. */
const parsed = new Map();

function importsOf(file) {
  const text = readFileSync(file, 'utf8');
  if (parsed.get(file)?.text !== text) parsed.set(file, { text, imports: importsIn(file, text) });
  return parsed.get(file).imports;
}

/** A chain of imports from one file to another, or undefined if there is none. */
function findChain(from, to, visited) {
  if (from === to) return [to];
  if (visited.has(from)) return undefined;
  visited.add(from);
  for (const { file } of importsOf(from)) {
    const chain = findChain(file, to, visited);
    if (chain) return [from, ...chain];
  }
  return undefined;
}

export const noImportCycle = {
  meta: { messages: { cycle: 'Import cycle: {{chain}}. Move what they share to a file of its own.' } },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      const visited = new Set();
      for (const { file, pos } of importsIn(filename, sourceCode.text)) {
        const chain = findChain(file, filename, visited)?.map((each) => relative(context.cwd, each));
        if (!chain) continue;
        const loc = sourceCode.getLocFromIndex(pos);
        context.report({ loc, messageId: 'cycle', data: { chain: chain.join(' → ') } });
      }
    },
  }),
};

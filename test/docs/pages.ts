/** Reads the manual's pages and their code blocks. A page is a path from the root of the repository. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const TUTORIAL = 'docs/tutorial.md';
export const RECIPES = pagesIn('docs/recipes').filter((page) => !page.endsWith('README.md'));
export const PAGES = ['README.md', 'CONTRIBUTING.md', ...['docs', 'examples'].flatMap(pagesIn)];

export interface CodeBlock {
  language: string;
  text: string;
}

function pagesIn(folder: string): string[] {
  const files = readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' });
  return files.filter((file) => file.endsWith('.md')).map((file) => `${folder}/${file}`);
}

export function readPage(page: string): string {
  return readFileSync(join(ROOT, page), 'utf8');
}

/** `skipped` matches the headings of sections to leave out. */
export function codeBlocksOf(page: string, skipped?: RegExp): CodeBlock[] {
  const sections = readPage(page)
    .split(/^(?=## )/m)
    .filter((section) => !skipped?.test(section));
  const blocks = [...sections.join('').matchAll(/^```(\w*)\n(.*?)^```/gms)];
  return blocks.map(([, language, text]) => ({ language: language!, text: text! }));
}

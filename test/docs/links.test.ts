import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { PAGES, readPage, ROOT } from './pages.js';

function anchorsOf(page: string): string[] {
  return [...readPage(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title!
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(page: string) {
  return [...readPage(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    target: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

test.each(PAGES)('the links in %s are not broken', (page) => {
  const broken = linksOf(page).filter(
    ({ target, anchor }) =>
      !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor)),
  );
  expect(broken).toEqual([]);
});

test.each(['docs/recipes', 'docs/reference', 'docs/internals'])(
  'the index of %s lists every page',
  (folder) => {
    const index = `${folder}/README.md`;
    const listed = [index, ...linksOf(index).map(({ target }) => target)];
    expect(PAGES.filter((page) => dirname(page) === folder && !listed.includes(page))).toEqual([]);
  },
);

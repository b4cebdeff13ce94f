/** GraphiQL's files, from the package. They are 9 MB, so nothing is loaded until a browser asks. */
import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { httpError } from '../http/responses.js';
import type { RouteHandler } from '../http/types.js';
import { START_SCRIPT } from './start-script.js';

export const ASSET_PATH = '/graphiql/';

interface Assets {
  readonly texts: ReadonlyMap<string, string>;
  /** Part of each URL, so that a browser may cache a file for ever. */
  readonly version: string;
}

let loaded: Promise<Assets> | undefined;
const compressed = new Map<string, Promise<Buffer>>();

async function load(): Promise<Assets> {
  const bundle = await import('@graphql-yoga/render-graphiql/graphiql');
  const texts = new Map([
    ['graphiql.js', bundle.js],
    ['graphiql.css', bundle.css],
    ['start.js', START_SCRIPT],
    ['editor.worker.js', bundle.editorWorkerService],
    ['json.worker.js', bundle.jsonWorker],
    ['graphql.worker.js', bundle.graphqlWorker],
  ]);
  const hash = createHash('sha256');
  for (const text of texts.values()) hash.update(text);
  return { texts, version: hash.digest('hex').slice(0, 12) };
}

/** Relative to the page, so that it works behind a proxy that adds a prefix. */
export async function assetFolder(): Promise<string> {
  const { version } = await (loaded ??= load());
  return `.${ASSET_PATH}${version}/`;
}

export const assetRoute: RouteHandler = async (request) => {
  const { texts, version } = await (loaded ??= load());
  const name = request.path.replace(`${ASSET_PATH}${version}/`, '');
  const text = texts.get(name);
  if (text === undefined) return httpError(404, 'NOT_FOUND', 'GraphiQL has no such file. Reload the page.');
  const headers = {
    'content-type': `text/${name.endsWith('.css') ? 'css' : 'javascript'}; charset=utf-8`,
    'cache-control': 'public, max-age=31536000, immutable',
    'x-content-type-options': 'nosniff',
    vary: 'accept-encoding',
  };
  if (!/\bgzip\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))/i.test(request.header('accept-encoding') ?? '')) {
    return { status: 200, headers, body: text };
  }
  const body = compressed.get(name) ?? promisify(gzip)(text);
  compressed.set(name, body);
  return { status: 200, headers: { ...headers, 'content-encoding': 'gzip' }, body: await body };
};

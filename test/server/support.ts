import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createGateway, type Gateway, type GatewayOptions, type Settings } from '../../src/index.js';
import { recordingHostLogger } from '../support/log.js';

export interface Site {
  gateway: Gateway;
  logs: Record<string, unknown>[];
  send(search: string, init?: RequestInit): Promise<Response>;
  /** A body that is no string is sent as JSON. */
  post(body: unknown, headers?: Record<string, string>): Promise<Response>;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- each test knows the shape that it asked for
  json(body: unknown, headers?: Record<string, string>): Promise<any>;
}

/** A gateway that is called through `fetch`, with no socket. */
export async function openSite(settings: Settings = {}, options: GatewayOptions = {}): Promise<Site> {
  const { logs, logger } = recordingHostLogger();
  const gateway = await createGateway(settings, { logger, ...options });
  const send: Site['send'] = (search, init) =>
    gateway.fetch(new Request(`http://localhost/graphql${search}`, init), '127.0.0.1');
  const post: Site['post'] = (body, headers) =>
    send('', {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
  return { gateway, logs, send, post, json: async (...args) => (await post(...args)).json() };
}

/** As `openSite`, with these as `server.trustedDocuments`. */
export async function openTrustingSite(
  documents: Record<string, string>,
  options?: GatewayOptions,
): Promise<Site> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-trusted-'));
  const trustedDocuments = join(folder, 'documents.json');
  writeFileSync(trustedDocuments, JSON.stringify(documents));
  return openSite({ server: { trustedDocuments } }, options).finally(() =>
    rmSync(folder, { recursive: true }),
  );
}

export async function openSiteForTest(...args: Parameters<typeof openSite>): Promise<Site> {
  const site = await openSite(...args);
  onTestFinished(site.gateway.close);
  return site;
}

/** The code of each response's first error, or `ok`. */
export function codesOf(responses: { errors?: { extensions: { code: string } }[] }[]): string[] {
  return responses.map(({ errors }) => errors?.[0]?.extensions.code ?? 'ok');
}

/** `server.trustedDocuments`: the only operations that run. */
import { z } from 'zod';
import { readText } from '../../config/read-text.js';
import { quote, SetupError } from '../../common/errors.js';
import type { GraphQLParams } from './types.js';

/** The text to run, or undefined if the request names no trusted document. */
export type TrustedDocuments = (params: GraphQLParams) => string | undefined;

const manifest = z.union([
  // Apollo's generate-persisted-query-manifest.
  z
    .object({ operations: z.array(z.object({ id: z.string(), body: z.string() })) })
    .transform(({ operations }) => operations.map(({ id, body }) => [id, body] as const)),
  // Relay and GraphQL Code Generator.
  z.record(z.string(), z.string()).transform((texts) => Object.entries(texts)),
]);

/** Some manifests and some clients put `sha256:` before an id, and others do not. */
function stripHashPrefix(id: string): string {
  return id.replace(/^sha256:/, '');
}

export function readTrustedDocuments(file: string): TrustedDocuments {
  const name = `server.trustedDocuments (${quote(file)})`;
  const text = readText(file, name);
  let documents: z.output<typeof manifest>;
  try {
    documents = manifest.parse(JSON.parse(text));
  } catch {
    throw new SetupError(
      `${name} must be JSON: a map of ids to documents, or Apollo's manifest, whose operations each have an id and a body.`,
    );
  }
  const byId = new Map(documents.map(([id, body]) => [stripHashPrefix(id), body]));
  const texts = new Set(documents.map(([, body]) => body));

  return ({ query, documentId, extensions }) => {
    if (typeof query === 'string') return texts.has(query) ? query : undefined;
    const id = documentId ?? extensions?.persistedQuery?.sha256Hash;
    return typeof id === 'string' ? byId.get(stripHashPrefix(id)) : undefined;
  };
}

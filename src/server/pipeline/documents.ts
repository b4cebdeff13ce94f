/** From query text to a document that is within the limits and valid, remembered for the next time. */
import {
  type DocumentNode,
  GraphQLError,
  type GraphQLSchema,
  Kind,
  MaxIntrospectionDepthRule,
  OverlappingFieldsCanBeMergedRule,
  parse,
  Source,
  specifiedRules,
  validate,
  visit,
} from 'graphql';
import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import { checkMerging } from './field-merge-cost.js';
import { checkShape } from './complexity-limits.js';
import { mayHoldPassword } from './redact-passwords.js';
import { type ResponseError, requestError } from './errors.js';
import { checkTokens, type Limits } from './limits.js';

export type Prepared = { document: DocumentNode } | { errors: ResponseError[] };

// checkShape is stricter than graphql-js about introspection, and merging waits for checkMerging.
const FIRST_RULES = specifiedRules.filter(
  (rule) => rule !== OverlappingFieldsCanBeMergedRule && rule !== MaxIntrospectionDepthRule,
);

function parseWithin(query: string, limits: Limits): DocumentNode {
  const source = new Source(query);
  checkTokens(source, limits);
  const document = parse(source);
  // graphql-js reads the text from its start for each location of each error, which is quadratic.
  // Ours come from the tokens, which know their line and column.
  source.body = '';
  // Caches keep what is made of arguments, and count only its own length.
  visit(document, { StringValue: (node) => void Object.assign(node, { value: detachString(node.value) }) });
  return document;
}

function faultsIn(document: DocumentNode, schema: GraphQLSchema, limits: Limits): readonly GraphQLError[] {
  const fragments = new Map(
    document.definitions
      .filter((definition) => definition.kind === Kind.FRAGMENT_DEFINITION)
      .map((fragment) => [fragment.name.value, fragment]),
  );
  checkShape(document, fragments, limits);
  const faults = validate(schema, document, FIRST_RULES);
  if (faults.length > 0) return faults;
  checkMerging(document, fragments);
  return validate(schema, document, [OverlappingFieldsCanBeMergedRule]);
}

/** The function that it returns throws `LIMIT_EXCEEDED` at a document that is past a limit. */
export function documentReader(schema: GraphQLSchema, limits: Limits): (query: string) => Prepared {
  // Sizes are in characters of the query; its tree takes about a hundred bytes for each.
  const valid = new LRUCache<string, Prepared>({
    max: 1000,
    maxSize: 500_000,
    maxEntrySize: 50_000,
    sizeCalculation: (_prepared, query) => query.length,
  });

  return (query) => {
    const known = valid.get(query);
    if (known) return known;
    let document: DocumentNode;
    try {
      document = parseWithin(query, limits);
    } catch (error) {
      if (error instanceof GraphQLError) return { errors: [requestError(error, 'GRAPHQL_PARSE_FAILED')] };
      throw error;
    }
    const faults = faultsIn(document, schema, limits);
    if (faults.length > 0) {
      return { errors: faults.map((fault) => requestError(fault, 'GRAPHQL_VALIDATION_FAILED')) };
    }
    if (!mayHoldPassword(query)) valid.set(query, { document });
    return { document };
  };
}

/** Parses and validates query text within the limits, and caches the valid documents. */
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
import { checkFieldMergeCost } from './field-merge-cost.js';
import { checkComplexity } from './complexity-limits.js';
import { mayHoldPassword } from './redact-passwords.js';
import { type ResponseError, requestError } from './errors.js';
import { checkTokens, type Limits } from './limits.js';

type ParseResult = { document: DocumentNode } | { errors: ResponseError[] };

/** Throws `LIMIT_EXCEEDED` if the document is past a limit. */
export type DocumentParser = (query: string) => ParseResult;

// checkComplexity is stricter about introspection than graphql-js's rule. The rule on merging fields is quadratic, so
// it runs only after checkFieldMergeCost.
const CHEAP_RULES = specifiedRules.filter(
  (rule) => rule !== OverlappingFieldsCanBeMergedRule && rule !== MaxIntrospectionDepthRule,
);

function parseWithinLimits(query: string, limits: Limits): DocumentNode {
  const source = new Source(query);
  checkTokens(source, limits);
  const document = parse(source);
  // graphql-js reads the text from its start for each location of each error, which is quadratic.
  // Our locations come from the tokens, which know their line and column.
  source.body = '';
  // A string value is a slice of the query, and would keep all of it alive in a cache that counts only the slice.
  visit(document, { StringValue: (node) => void Object.assign(node, { value: detachString(node.value) }) });
  return document;
}

function validateWithinLimits(
  document: DocumentNode,
  schema: GraphQLSchema,
  limits: Limits,
): readonly GraphQLError[] {
  const fragments = new Map(
    document.definitions
      .filter((definition) => definition.kind === Kind.FRAGMENT_DEFINITION)
      .map((fragment) => [fragment.name.value, fragment]),
  );
  checkComplexity(document, fragments, limits);
  const errors = validate(schema, document, CHEAP_RULES);
  if (errors.length > 0) return errors;
  checkFieldMergeCost(document, fragments);
  return validate(schema, document, [OverlappingFieldsCanBeMergedRule]);
}

export function createDocumentParser(schema: GraphQLSchema, limits: Limits): DocumentParser {
  // Sizes are in characters of the query; its AST takes about a hundred bytes for each.
  const cache = new LRUCache<string, ParseResult>({
    max: 1000,
    maxSize: 500_000,
    maxEntrySize: 50_000,
    sizeCalculation: (_result, query) => query.length,
  });

  return (query) => {
    const cached = cache.get(query);
    if (cached) return cached;
    let document: DocumentNode;
    try {
      document = parseWithinLimits(query, limits);
    } catch (error) {
      if (error instanceof GraphQLError) return { errors: [requestError(error, 'GRAPHQL_PARSE_FAILED')] };
      throw error;
    }
    const errors = validateWithinLimits(document, schema, limits);
    if (errors.length > 0) {
      return { errors: errors.map((error) => requestError(error, 'GRAPHQL_VALIDATION_FAILED')) };
    }
    if (!mayHoldPassword(query)) cache.set(query, { document });
    return { document };
  };
}

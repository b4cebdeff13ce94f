/** Parses and validates query text within the limits, and caches the work. */
import {
  type DocumentNode,
  type GraphQLError,
  type GraphQLSchema,
  MaxIntrospectionDepthRule,
  OverlappingFieldsCanBeMergedRule,
  parse,
  Source,
  specifiedRules,
  validate,
  type ValidationRule,
  visit,
} from 'graphql';
import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import { checkFieldMergeCost } from './field-merge-cost.js';
import { checkComplexity, type DocumentCost, fragmentsOf } from './complexity-limits.js';
import { mayHoldPassword } from './redact-passwords.js';
import { checkTokens, type Limits } from './limits.js';

const NO_ERRORS: readonly GraphQLError[] = Object.freeze([]);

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

/** By name, because the plugin for `@defer` adds a rule of its own with the same name and cost. */
function isQuadratic(rule: ValidationRule): boolean {
  return rule.name === OverlappingFieldsCanBeMergedRule.name;
}

function validateWithinLimits(
  schema: GraphQLSchema,
  document: DocumentNode,
  rules: readonly ValidationRule[],
): readonly GraphQLError[] {
  // `checkComplexity` is stricter about introspection than graphql-js's rule.
  const cheapRules = rules.filter((rule) => !isQuadratic(rule) && rule !== MaxIntrospectionDepthRule);
  const errors = validate(schema, document, cheapRules);
  if (errors.length > 0 || !rules.some(isQuadratic)) return errors;
  checkFieldMergeCost(document, fragmentsOf(document));
  return validate(schema, document, rules.filter(isQuadratic));
}

/** Each method throws `LIMIT_EXCEEDED` if the document is past a limit. */
export class Documents {
  // Sizes are in characters of the query; its AST takes about a hundred bytes for each.
  private readonly byText = new LRUCache<string, DocumentNode>({
    max: 1000,
    maxSize: 500_000,
    maxEntrySize: 50_000,
    sizeCalculation: (_document, query) => query.length,
  });
  private readonly costs = new WeakMap<DocumentNode, DocumentCost>();
  /** What each valid document was first validated against. */
  private readonly passed = new WeakMap<
    DocumentNode,
    { readonly schema: GraphQLSchema; readonly rules: readonly ValidationRule[] }
  >();

  constructor(private readonly limits: Limits) {}

  /** Throws a `GraphQLError` for a syntax error. */
  parse(query: string): DocumentNode {
    let document = this.byText.get(query);
    if (document) return document;
    document = parseWithinLimits(query, this.limits);
    if (!mayHoldPassword(query)) this.byText.set(query, document);
    return document;
  }

  /** Drops a rejected document from the cache. It may hold a password under a misspelt name. */
  forget(query: string): void {
    this.byText.delete(query);
  }

  /** Applies the limits on depth, aliases and size. */
  measure(document: DocumentNode): DocumentCost {
    let cost = this.costs.get(document);
    if (!cost) this.costs.set(document, (cost = checkComplexity(document, this.limits)));
    return cost;
  }

  /** A rule that the document has passed does not run again. One that a plugin creates for each request always runs. */
  validate(
    schema: GraphQLSchema,
    document: DocumentNode,
    rules: readonly ValidationRule[] = specifiedRules,
  ): readonly GraphQLError[] {
    const passed = this.passed.get(document);
    if (passed?.schema === schema) {
      if (passed.rules === rules) return NO_ERRORS;
      const newRules = rules.filter((rule, index) => rule !== passed.rules[index]);
      return newRules.length === 0 ? NO_ERRORS : validateWithinLimits(schema, document, newRules);
    }
    this.measure(document);
    const errors = validateWithinLimits(schema, document, rules);
    if (errors.length === 0) this.passed.set(document, { schema, rules });
    return errors;
  }
}

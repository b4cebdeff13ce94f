/** graphql-js quotes invalid values in its errors. This removes the quoted value where it could be a password. */

import type { GraphQLSchema } from 'graphql';
import { declaredNameOf, membersOf } from '../../graphql/shaping/declared-names.js';
import type { ResponseError } from './errors.js';

const PASSWORD = /password|unicodePwd/i;

/** Each of graphql-js's messages that quotes a value, and its replacement. */
const REDACTIONS: readonly (readonly [RegExp, string])[] = [
  [/( cannot represent [\w -]+): .*/s, '$1.'],
  // Greedy, as the value may itself hold what looks like its end.
  [/^(Variable "\$\w+" got) invalid value .*; /s, '$1 an invalid value; '],
  [/^(Expected value of type "[^"]+"), found .*/s, '$1.'],
  [/^(Argument "\w+" has) invalid value .*/s, '$1 an invalid value.'],
  [/^(Syntax Error: .*?(?:Name|String|Int|Float)) ".*/s, '$1.'],
  [/^(Syntax Error: (?:Invalid|Unexpected) [\w ]+)[:,] .*/s, '$1.'],
];

/**
 * Whether the text of a document could hold a password, and so must not be cached. Any string in a mutation could:
 * its argument may be misspelt, or be an extension's.
 */
export function mayHoldPassword(query: string): boolean {
  return query.includes('"') && (PASSWORD.test(query) || /\bmutation\b/.test(query));
}

/** The public names of the mutations that set a password. After `schema.rename` they may not say so. */
export function passwordMutationsOf(schema: GraphQLSchema): string[] {
  return membersOf(schema.getMutationType())
    .filter((field) => PASSWORD.test(declaredNameOf(field) ?? ''))
    .map(({ name }) => name);
}

export function redactErrors<Response extends { readonly errors?: readonly ResponseError[] }>(
  query: string,
  response: Response,
  passwordMutations: readonly string[],
): Response {
  if (!response.errors) return response;
  const mentionsPassword = PASSWORD.test(query) || passwordMutations.some((name) => query.includes(name));
  const errors = response.errors.map((error) =>
    mentionsPassword || PASSWORD.test(error.message)
      ? {
          ...error,
          message: REDACTIONS.reduce(
            (text, [pattern, replacement]) => text.replace(pattern, replacement),
            error.message,
          ),
        }
      : error,
  );
  return { ...response, errors };
}

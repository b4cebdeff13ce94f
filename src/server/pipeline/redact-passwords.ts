/** graphql-js quotes the values that it refuses. Where one could be a password, the quotation is cut out. */

import type { ResponseError } from './errors.js';

const PASSWORD = /password|unicodePwd/i;

const QUOTATIONS: readonly (readonly [RegExp, string])[] = [
  [/( cannot represent [\w -]+): .*/s, '$1.'],
  // Greedy, as the value may itself hold what looks like its end.
  [/^(Variable "\$\w+" got) invalid value .*; /s, '$1 an invalid value; '],
  [/^(Expected value of type "[^"]+"), found .*/s, '$1.'],
  [/^(Argument "\w+" has) invalid value .*/s, '$1 an invalid value.'],
  [/^(Syntax Error: .*?(?:Name|String|Int|Float)) ".*/s, '$1.'],
  [/^(Syntax Error: (?:Invalid|Unexpected) [\w ]+)[:,] .*/s, '$1.'],
];

/** Whether the text of a document could hold a password, and so must not be kept. */
export function mayHoldPassword(query: string): boolean {
  return query.includes('"') && PASSWORD.test(query);
}

export function redactErrors<Answer extends { readonly errors?: readonly ResponseError[] }>(
  query: string,
  answer: Answer,
): Answer {
  if (!answer.errors) return answer;
  const isDelicate = PASSWORD.test(query);
  const errors = answer.errors.map((error) =>
    isDelicate || PASSWORD.test(error.message)
      ? {
          ...error,
          message: QUOTATIONS.reduce((text, [found, left]) => text.replace(found, left), error.message),
        }
      : error,
  );
  return { ...answer, errors };
}

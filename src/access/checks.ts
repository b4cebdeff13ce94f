/** `auth.checks`: named conditions that an application asks about, with variables of its own. */

import type { Caller } from '../auth/caller.js';
import { isBuiltInPlaceholder, placeholdersIn } from '../auth/placeholders.js';
import { didYouMean } from '../common/did-you-mean.js';
import { DirgraphError, quote } from '../common/errors.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { RoleCondition } from '../config/sections/auth-grants.js';
import type { Graph } from '../graph/graph.js';
import { INVALID_TEXT } from '../ldap/string-preparation.js';
import type { Model } from '../model/model.js';
import { compileCheck, type RoleTest } from './roles.js';

export interface CheckRequest {
  readonly name: string;
  readonly username?: string | null | undefined;
  readonly variables?: readonly { readonly name: string; readonly value: string }[] | null | undefined;
}

interface CompiledCheck {
  readonly test: RoleTest;
  readonly variableNames: readonly string[];
}

/** A value may be matched against a regular expression, whose time grows with its length. */
const MAX_VALUE_LENGTH = 1024;

export class Checks {
  private readonly byName: ReadonlyMap<string, CompiledCheck>;

  constructor(conditions: Readonly<Record<string, RoleCondition>>, model: Model) {
    this.byName = new Map(
      Object.entries(conditions).map(([name, condition]) => {
        const variableNames = placeholdersIn(JSON.stringify(condition)).filter(
          (each) => !isBuiltInPlaceholder(each),
        );
        return [name, { test: compileCheck(condition, model, `auth.checks.${name}`), variableNames }];
      }),
    );
  }

  /**
   * Validates a request, and returns its test, which is false where the condition cannot be decided. `graph` must bypass
   * hide rules and grants, and never answer from expired entries.
   */
  prepare({ name, variables }: CheckRequest): (caller: Caller, graph: Graph) => MaybePromise<boolean> {
    const check = this.byName.get(name);
    if (!check) {
      const hint = didYouMean(name, [...this.byName.keys()]) || ' Define it in auth.checks.';
      throw badInput(`There is no check ${quote(name)}.${hint}`);
    }
    const values = valuesOf(variables ?? []);
    const missing = check.variableNames.find((each) => !values.has(each));
    if (missing !== undefined)
      throw badInput(`The check ${quote(name)} needs the variable ${quote(missing)}. Add it to variables.`);
    return (caller, graph) =>
      andThen(
        check.test({ ...caller, variable: (key) => values.get(key) }, graph),
        (result) => result === true,
      );
  }
}

function valuesOf(variables: NonNullable<CheckRequest['variables']>): Map<string, string> {
  const values = new Map<string, string>();
  for (const { name, value } of variables) {
    if (isBuiltInPlaceholder(name))
      throw badInput(`The variable ${quote(name)} is built in, and comes from the person. Leave it out.`);
    if (values.has(name)) throw badInput(`The variable ${quote(name)} is given twice. Keep one.`);
    if (value.length > MAX_VALUE_LENGTH || INVALID_TEXT.test(value))
      throw badInput(
        `The variable ${quote(name)} must be text of at most ${MAX_VALUE_LENGTH} characters, with no NUL.`,
      );
    values.set(name, value);
  }
  return values;
}

function badInput(message: string): DirgraphError {
  return new DirgraphError('BAD_USER_INPUT', message);
}

/** Which entries' changes a caller asks for. */

import { DirgraphError } from '../../common/errors.js';
import { termsOf } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Condition } from '../conditions/condition.js';
import type { SearchBase } from '../paging/result-source.js';
import { attributesOfTerm } from '../subscriptions/view-definition.js';

export interface ChangeQuery {
  readonly searchBases: readonly SearchBase[];
  readonly condition: Condition;
  /** The attributes that the condition tests. Undefined if only the server knows. */
  readonly tested: readonly AttributeType[] | undefined;
}

/** Throws for a condition that an entry can cease to meet with no change of its own, as no record would show that. */
export function changeQuery(
  model: Model,
  searchBases: readonly SearchBase[],
  condition: Condition,
): ChangeQuery {
  const types = attributesTestedBy(model, condition);
  const isKnown = types.every((type) => type !== undefined);
  return { searchBases, condition, tested: isKnown ? [...new Set(types)] : undefined };
}

function attributesTestedBy(model: Model, condition: Condition): (AttributeType | undefined)[] {
  switch (condition.kind) {
    case 'filter':
      return termsOf(condition.filter).flatMap((term) => attributesOfTerm(model, term));
    case 'all':
    case 'any':
      return condition.conditions.flatMap((each) => attributesTestedBy(model, each));
    case 'none':
      return attributesTestedBy(model, condition.condition);
    case 'value':
      return [condition.attribute];
    default:
      throw new DirgraphError(
        'BAD_USER_INPUT',
        "where: changes can be selected only by an entry's own values, and not by its groups, its sign-in state or the entries that it is linked with. Test those in your application, or subscribe to membershipChanged.",
      );
  }
}

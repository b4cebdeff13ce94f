import { hexEscape } from '../common/hex-escape.js';
import type { Value } from './entry.js';
import type { Filter } from './filter.js';

const OPERATORS = { equal: '=', approx: '~=', gte: '>=', lte: '<=' };

/** The filter as RFC 4515 writes it, on one line. */
export function printFilter(filter: Filter): string {
  switch (filter.kind) {
    case 'and':
    case 'or':
      return `(${filter.kind === 'and' ? '&' : '|'}${filter.filters.map(printFilter).join('')})`;
    case 'not':
      return `(!${printFilter(filter.filter)})`;
    case 'present':
      return `(${filter.attribute}=*)`;
    case 'substrings': {
      const { attribute, initial = '', any, final = '' } = filter;
      const parts = [initial, ...any.filter((part) => part.length > 0), final];
      return `(${attribute}=${parts.map(escapeAssertionValue).join('*')})`;
    }
    case 'extensible': {
      const { attribute = '', dnAttributes, rule, value } = filter;
      return `(${attribute}${dnAttributes ? ':dn' : ''}${rule ? `:${rule}` : ''}:=${escapeAssertionValue(value)})`;
    }
    default:
      return `(${filter.attribute}${OPERATORS[filter.kind]}${escapeAssertionValue(filter.value)})`;
  }
}

export function escapeAssertionValue(value: Value): string {
  return typeof value === 'string'
    ? value.replace(/[*()\\]|[^ -~\x80-\uffff]/g, hexEscape)
    : value.toString('latin1').replace(/[*()\\]|[^ -~]/g, hexEscape);
}

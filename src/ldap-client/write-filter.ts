/**
 * Encodes a filter (RFC 4511, section 4.5.1.7). ldapts's filter classes take bytes only in an equality match, and
 * any other term may hold bytes too.
 */

import { SearchFilter } from 'ldapts';
import { not, present, type Filter } from '../ldap/filter.js';
import { TAG } from './ber.js';
import type { RequestWriter } from './request-writer.js';

const FILTER_TAGS = {
  and: SearchFilter.and,
  or: SearchFilter.or,
  not: SearchFilter.not,
  substrings: SearchFilter.substrings,
  extensible: SearchFilter.extensibleMatch,
  equal: SearchFilter.equalityMatch,
  approx: SearchFilter.approxMatch,
  gte: SearchFilter.greaterOrEqual,
  lte: SearchFilter.lessOrEqual,
};

export function writeFilter(writer: RequestWriter, filter: Filter): void {
  if (filter.kind === 'present') {
    writer.value(filter.attribute, SearchFilter.present);
  } else if ('filters' in filter && filter.filters.length === 0) {
    // Not every server supports the empty filters `(&)` and `(|)` of RFC 4526.
    const anyEntry = present('objectClass');
    writeFilter(writer, filter.kind === 'and' ? anyEntry : not(anyEntry));
  } else {
    writer.constructed(FILTER_TAGS[filter.kind], () => writeFilterParts(writer, filter));
  }
}

function writeFilterParts(writer: RequestWriter, filter: Exclude<Filter, { kind: 'present' }>): void {
  switch (filter.kind) {
    case 'and':
    case 'or':
      for (const part of filter.filters) writeFilter(writer, part);
      break;
    case 'not':
      writeFilter(writer, filter.filter);
      break;
    case 'substrings':
      writer.value(filter.attribute);
      writer.constructed(TAG.sequence, () => {
        if (filter.initial !== undefined) writer.value(filter.initial, 0x80);
        for (const part of filter.any) writer.value(part, 0x81);
        if (filter.final !== undefined) writer.value(filter.final, 0x82);
      });
      break;
    case 'extensible':
      if (filter.rule !== undefined) writer.value(filter.rule, 0x81);
      if (filter.attribute !== undefined) writer.value(filter.attribute, 0x82);
      writer.value(filter.value, 0x83);
      if (filter.dnAttributes) writer.writeBoolean(true, 0x84);
      break;
    default:
      writer.value(filter.attribute);
      writer.value(filter.value);
  }
}

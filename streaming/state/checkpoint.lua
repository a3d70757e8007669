-- One checkpoint of one partition: atomic, fenced and idempotent.
-- KEYS: meta, screens, tracks, outbox, alerts, changes, raised; the windows to delete; a window for each entry.
-- The client pays for each argument, so lists come as one JSON object, and rows of one size end to end.
local meta, screens, tracks, outbox, alerts, changes, raised = unpack(KEYS, 1, 7)
local owner, sequence, format, settings, progress, changed, lists, outgoing, screen_rows, track_rows, entries = unpack(ARGV, 1, 11)

local stored = redis.call('HMGET', meta, 'owner', 'sequence')
if stored[1] ~= owner then return 'fenced' end
if stored[2] == sequence then return 'applied' end -- an earlier try timed out, but had arrived
if tonumber(stored[2] or 0) + 1 ~= tonumber(sequence) then return 'fenced' end -- an older snapshot
lists = cjson.decode(lists)

local function in_batches(command, key, values)
    for i = 1, #values, 1000 do redis.call(command, key, unpack(values, i, math.min(i + 999, #values))) end
end
local function row(rows, count, i)
    local size = #rows / count
    return string.sub(rows, (i - 1) * size + 1, i * size)
end
local function write_rows(key, fields, rows)
    local values = {}
    for i, field in ipairs(fields) do values[2 * i - 1], values[2 * i] = field, row(rows, #fields, i) end
    in_batches('HSET', key, values)
end

-- Redis refuses a script for want of memory at its first write or never. Any other error leaves the
-- writes before it in place; this mark then tells the next reader not to trust them.
redis.call('HSET', meta, 'torn', 1)

in_batches('HDEL', outbox, lists.delivered)
for i, number in ipairs(lists.remainders) do redis.call('HSET', outbox, number, ARGV[11 + i]) end
in_batches('HDEL', screens, lists.deleted_screens)
in_batches('HDEL', tracks, lists.deleted_tracks)
for i = 1, #lists.deleted_tracks do redis.call('DEL', KEYS[7 + i]) end

write_rows(screens, lists.screens, screen_rows)
write_rows(tracks, lists.tracks, track_rows)
for i, offset in ipairs(lists.offsets) do
    local window = KEYS[7 + #lists.deleted_tracks + i]
    -- A string made at its full length takes that much memory; one that grows takes up to double.
    if offset == '0' and redis.call('EXISTS', window) == 0 then
        redis.call('SETRANGE', window, lists.window_bytes - 1, '\0')
    end
    redis.call('SETRANGE', window, offset, row(entries, #lists.offsets, i))
end

local stored_as = {}
for i, alert in ipairs(lists.alerts) do
    stored_as[i] = redis.call('XADD', alerts, 'MAXLEN', '~', lists.alerts_kept, '*', 'alert', alert)
end
if #stored_as > 0 then
    redis.call('XADD', raised, 'MINID', '~', lists.raised_since, '*', 'alerts', lists.raised, 'entries', table.concat(stored_as, ' '))
end
if changed ~= '' then
    local number = redis.call('HINCRBY', meta, 'changes', 1)
    redis.call('XADD', changes, 'MAXLEN', 200, '*', 'number', number, 'tracks', changed)
end
if outgoing ~= '' then redis.call('HSET', outbox, sequence, outgoing) end

redis.call('HSET', meta, 'sequence', sequence, 'format', format, 'settings', settings, 'progress', progress, 'halted', '')
redis.call('HDEL', meta, 'torn')
return 'applied'

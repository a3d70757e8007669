-- One checkpoint of one partition: atomic, fenced and idempotent.
-- KEYS: meta, gates, tracks, outbox, alerts, changes; the windows to delete; a window for each entry.
-- ARGV: the nine values below, then lists, each behind its length, in the order in which they are taken.
local meta, gates, tracks, outbox, alerts, changes = unpack(KEYS, 1, 6)
local owner, sequence, format, settings, progress, parcel, changed, alerts_kept, window_bytes = unpack(ARGV, 1, 9)

local stored = redis.call('HMGET', meta, 'owner', 'sequence')
if stored[1] ~= owner then return 'fenced' end
if stored[2] == sequence then return 'applied' end -- an earlier try timed out, but had arrived
if tonumber(stored[2] or 0) + 1 ~= tonumber(sequence) then return 'fenced' end -- an older snapshot

-- Redis refuses a script for want of memory at its first write or never. Any other error leaves the
-- writes before it in place; this mark then tells the next reader not to trust them.
redis.call('HSET', meta, 'torn', 1)

local at = 9
local function next_list()
    local first = at + 2
    at = at + 1 + tonumber(ARGV[at + 1])
    return first, at
end
local function in_batches(command, key, first, last)
    for i = first, last, 1000 do redis.call(command, key, unpack(ARGV, i, math.min(i + 999, last))) end
end

in_batches('HDEL', outbox, next_list())
in_batches('HDEL', gates, next_list())
local first, last = next_list()
in_batches('HDEL', tracks, first, last)
local key = 7
for _ = first, last do
    redis.call('DEL', KEYS[key])
    key = key + 1
end

in_batches('HSET', gates, next_list())
in_batches('HSET', tracks, next_list())
first, last = next_list()
for i = first, last, 2 do
    -- A string made at its full length takes that much memory; one that grows takes up to double.
    if ARGV[i] == '0' and redis.call('EXISTS', KEYS[key]) == 0 then
        redis.call('SETRANGE', KEYS[key], window_bytes - 1, '\0')
    end
    redis.call('SETRANGE', KEYS[key], ARGV[i], ARGV[i + 1])
    key = key + 1
end

first, last = next_list()
for i = first, last do redis.call('XADD', alerts, 'MAXLEN', '~', alerts_kept, '*', 'alert', ARGV[i]) end
if changed ~= '' then
    local number = redis.call('HINCRBY', meta, 'changes', 1)
    redis.call('XADD', changes, 'MAXLEN', 200, '*', 'number', number, 'tracks', changed)
end
if parcel ~= '' then redis.call('HSET', outbox, sequence, parcel) end

redis.call('HSET', meta, 'sequence', sequence, 'format', format, 'settings', settings, 'progress', progress, 'halted', '')
redis.call('HDEL', meta, 'torn')
return 'applied'

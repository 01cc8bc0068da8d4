; The loop that follows a plan, outside Python. It packs listed cells into lanes, and calls compiled stages.
; lanes.py explains the two records, puts float or double for REAL, and writes a line with EACH out for 0 to 3.

%Step = type { i64, i64, i64, double, ptr, ptr, i64, i64, i64, i64, ptr, i64, ptr, i64, [4 x i64], [16 x double] }
%Table = type { ptr, i64, ptr, i64, ptr, ptr, i64, i64, ptr, ptr }

; Take the steps from `first` on. Returns the step at which it met a stage that is not compiled, or was cancelled.
define i64 @follow_plan(ptr %steps, i64 %first, i64 %length, ptr %table) {
entry:
  %t = load %Table, ptr %table
  %lists = extractvalue %Table %t, 2
  %list_stride = extractvalue %Table %t, 3
  %sizes = extractvalue %Table %t, 4
  br label %next
next:
  %position = phi i64 [%first, %entry], [%following, %keep], [%following, %run]
  %has_ended = icmp sge i64 %position, %length
  br i1 %has_ended, label %stop, label %read
read:
  %step = getelementptr %Step, ptr %steps, i64 %position
  %s = load %Step, ptr %step
  %cells = extractvalue %Step %s, 0
  %into = extractvalue %Step %s, 1
  %together = extractvalue %Step %s, 7
  %following = add i64 %position, %together
  %list_start = mul i64 %cells, %list_stride
  %list = getelementptr i32, ptr %lists, i64 %list_start
  %size_at = getelementptr i64, ptr %sizes, i64 %cells
  %size = load i64, ptr %size_at
  %is_run = icmp slt i64 %into, 0
  br i1 %is_run, label %run, label %keep
keep:
  %kept_start = mul i64 %into, %list_stride
  %kept = getelementptr i32, ptr %lists, i64 %kept_start
  %count = call i64 @keep(ptr %step, ptr %table, ptr %list, i64 %size, ptr %kept)
  %count_at = getelementptr i64, ptr %sizes, i64 %into
  store i64 %count, ptr %count_at
  %spared_steps = extractvalue %Step %s, 9
  %dropped = sub i64 %size, %count
  %spared = mul i64 %dropped, %spared_steps
  %more = sitofp i64 %spared to double
  %taken_at = extractvalue %Table %t, 9
  %taken = load double, ptr %taken_at
  %sum = fadd double %taken, %more
  store double %sum, ptr %taken_at
  br label %next
run:
  %has_run = call i1 @run(ptr %step, ptr %table, ptr %list, i64 %size)
  br i1 %has_run, label %next, label %stop
stop:
  ret i64 %position
}

; List the cells whose field has the step's value in `kept`, and return their number.
define internal i64 @keep(ptr %step, ptr %table, ptr %list, i64 %size, ptr %kept) {
entry:
  %s = load %Step, ptr %step
  %t = load %Table, ptr %table
  %field = extractvalue %Step %s, 2
  %wanted = extractvalue %Step %s, 3
  %fields = extractvalue %Table %t, 0
  %stride = extractvalue %Table %t, 1
  %row_start = mul i64 %field, %stride
  %row = getelementptr REAL, ptr %fields, i64 %row_start
  br label %next
next:
  %index = phi i64 [0, %entry], [%index.next, %cell]
  %count = phi i64 [0, %entry], [%count.next, %cell]
  %goes_on = icmp slt i64 %index, %size
  br i1 %goes_on, label %cell, label %done
cell:
  %from = getelementptr i32, ptr %list, i64 %index
  %to = getelementptr i32, ptr %kept, i64 %count
  %column = load i32, ptr %from
  store i32 %column, ptr %to
  %at = getelementptr REAL, ptr %row, i32 %column
  %stored = load REAL, ptr %at
  %value = WIDEN REAL %stored to double
  %is_kept = fcmp oeq double %value, %wanted
  %one = zext i1 %is_kept to i64
  %count.next = add i64 %count, %one
  %index.next = add i64 %index, 1
  br label %next
done:
  ret i64 %count
}

; Run a stage on a list. Neighbours run in place. Other cells are gathered into the block, which has a column a lane.
define internal i1 @run(ptr %step, ptr %table, ptr %list, i64 %size) {
entry:
  %s = load %Step, ptr %step
  %t = load %Table, ptr %table
  %wide = extractvalue %Step %s, 4
  %narrow = extractvalue %Step %s, 5
  %wide_lanes = extractvalue %Step %s, 6
  %loads = extractvalue %Step %s, 10
  %load_count = extractvalue %Step %s, 11
  %stores = extractvalue %Step %s, 12
  %store_count = extractvalue %Step %s, 13
  %fields = extractvalue %Table %t, 0
  %stride = extractvalue %Table %t, 1
  %block = extractvalue %Table %t, 5
  %block_stride = extractvalue %Table %t, 6
  %width = extractvalue %Table %t, 7
  br label %next
next:
  %start = phi i64 [0, %entry], [%start.next, %in_place], [%start.next, %scatter]
  %left = sub i64 %size, %start
  %goes_on = icmp sgt i64 %left, 0
  br i1 %goes_on, label %choose, label %done
choose:
  %are_few = icmp sle i64 %left, %width
  %has_narrow = icmp ne ptr %narrow, null
  %is_narrow = and i1 %are_few, %has_narrow
  %function = select i1 %is_narrow, ptr %narrow, ptr %wide
  %lanes = select i1 %is_narrow, i64 %width, i64 %wide_lanes
  %used = call i64 @llvm.smin.i64(i64 %left, i64 %lanes)
  %start.next = add i64 %start, %used
  %cells = getelementptr i32, ptr %list, i64 %start
  %is_compiled = icmp ne ptr %function, null
  br i1 %is_compiled, label %place, label %stopped
place:
  %last_lane = sub i64 %used, 1
  %last_at = getelementptr i32, ptr %cells, i64 %last_lane
  %first = load i32, ptr %cells
  %last = load i32, ptr %last_at
  %gap = sub i32 %last, %first
  %span = zext i32 %gap to i64
  %are_neighbours = icmp eq i64 %span, %last_lane
  %are_full = icmp eq i64 %used, %lanes
  %stay = and i1 %are_neighbours, %are_full
  br i1 %stay, label %in_place, label %gather
in_place:
  %columns = getelementptr REAL, ptr %fields, i32 %first
  %ran_in_place = call i1 @call(ptr %step, ptr %table, ptr %function, ptr %columns, i64 %stride, i64 %used)
  br i1 %ran_in_place, label %next, label %stopped
gather:
  call void @move(ptr %table, ptr %loads, i64 %load_count, ptr %cells, i64 %last_lane, i64 %lanes, i1 true)
  %ran = call i1 @call(ptr %step, ptr %table, ptr %function, ptr %block, i64 %block_stride, i64 %used)
  br i1 %ran, label %scatter, label %stopped
scatter:
  call void @move(ptr %table, ptr %stores, i64 %store_count, ptr %cells, i64 %last_lane, i64 %used, i1 false)
  br label %next
done:
  ret i1 true
stopped:
  ret i1 false
}

; Copy some rows of the cells into the block, or back, four lanes at a time. Lanes past the last cell repeat it.
define internal void @move(ptr %table, ptr %rows, i64 %row_count, ptr %cells, i64 %last_lane, i64 %lanes, i1 %inward) {
entry:
  %t = load %Table, ptr %table
  %fields = extractvalue %Table %t, 0
  %stride = extractvalue %Table %t, 1
  %block = extractvalue %Table %t, 5
  %block_stride = extractvalue %Table %t, 6
  %from_stride = select i1 %inward, i64 %stride, i64 %block_stride
  %to_stride = select i1 %inward, i64 %block_stride, i64 %stride
  br label %next
next:
  %first = phi i64 [0, %entry], [%first.next, %next_row]
  %goes_on = icmp slt i64 %first, %lanes
  br i1 %goes_on, label %columns, label %done
columns:
  %first.next = add i64 %first, 4
  %lane.EACH = add i64 %first, EACH
  %place.EACH = call i64 @llvm.smin.i64(i64 %lane.EACH, i64 %last_lane)
  %listed.EACH = getelementptr i32, ptr %cells, i64 %place.EACH
  %cell.EACH = load i32, ptr %listed.EACH
  %column.EACH = getelementptr REAL, ptr %fields, i32 %cell.EACH
  %filled.EACH = getelementptr REAL, ptr %block, i64 %lane.EACH
  %emptied.EACH = getelementptr REAL, ptr %block, i64 %place.EACH
  %from.EACH = select i1 %inward, ptr %column.EACH, ptr %emptied.EACH
  %to.EACH = select i1 %inward, ptr %filled.EACH, ptr %column.EACH
  br label %next_row
next_row:
  %index = phi i64 [0, %columns], [%index.next, %row]
  %has_row = icmp slt i64 %index, %row_count
  br i1 %has_row, label %row, label %next
row:
  %index.next = add i64 %index, 1
  %number_at = getelementptr i64, ptr %rows, i64 %index
  %number = load i64, ptr %number_at
  %from_row = mul i64 %number, %from_stride
  %to_row = mul i64 %number, %to_stride
  %source.EACH = getelementptr REAL, ptr %from.EACH, i64 %from_row
  %target.EACH = getelementptr REAL, ptr %to.EACH, i64 %to_row
  %value.EACH = load REAL, ptr %source.EACH
  store REAL %value.EACH, ptr %target.EACH
  br label %next_row
done:
  ret void
}

; Call the function for each of the steps that go together, as often as it repeats. False if the run was cancelled.
define internal i1 @call(ptr %first, ptr %table, ptr %function, ptr %columns, i64 %stride, i64 %used) {
entry:
  %t = load %Table, ptr %table
  %cancelled_at = extractvalue %Table %t, 8
  %taken_at = extractvalue %Table %t, 9
  br label %step
step:
  %at = phi ptr [%first, %entry], [%following, %ended]
  %s = load %Step, ptr %at
  %together = extractvalue %Step %s, 7
  %repeats = extractvalue %Step %s, 8
  %steps = extractvalue %Step %s, 9
  %counts = getelementptr %Step, ptr %at, i64 0, i32 14
  %reals = getelementptr %Step, ptr %at, i64 0, i32 15
  %following = getelementptr %Step, ptr %at, i64 1
  br label %next
next:
  %done = phi i64 [0, %step], [%done.next, %once], [%done.next, %count]
  %goes_on = icmp slt i64 %done, %repeats
  br i1 %goes_on, label %look, label %ended
look:
  %cancelled = load volatile i1, ptr %cancelled_at
  br i1 %cancelled, label %stopped, label %once
once:
  call void %function(ptr %columns, i64 %stride, ptr %counts, ptr %reals)
  %done.next = add i64 %done, 1
  %is_counted = icmp sgt i64 %steps, 0
  br i1 %is_counted, label %count, label %next
count:
  %whole = mul i64 %used, %steps
  %more = sitofp i64 %whole to double
  %taken = load double, ptr %taken_at
  %sum = fadd double %taken, %more
  store double %sum, ptr %taken_at
  br label %next
ended:
  %is_last = icmp eq i64 %together, 1
  br i1 %is_last, label %finished, label %step
finished:
  ret i1 true
stopped:
  ret i1 false
}

declare i64 @llvm.smin.i64(i64, i64)
